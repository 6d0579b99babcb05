//! Positions, knots and the shape of an image.

use crate::{Desk, npy_header, numbers};

/// Twice the days since the first date, which is a line only in time.
const SERIES: &str =
    "date,value\n2020-02-27,0\n2020-02-28,2\n2020-03-01,6\n2020-03-11,26\n2020-03-12,28\n";
const TREND: &str = "fit --y series.csv --trend 1 --loss-scale sum --lambda 100";

#[test]
fn positions_come_from_names_or_a_file_as_dates_or_numbers() {
    let desk = Desk::new();
    desk.write("series.csv", SERIES);
    desk.write("numbers.csv", "day\n0\n0.5\n1.5\n6.5\n7\n");
    desk.write("dates.csv", "2021/01/01\n2021/01/02\n2021/01/04\n2021/01/14\n2021/01/15\n");
    desk.write(
        "times.csv",
        "when\n2021-01-01T00:00Z\n2021-01-01T02:00+01:00\n2021-01-01 03:00\n2021-01-01T13:00\n2021-01-01T14:00\n",
    );
    desk.write(
        "named.csv",
        "name,at\n2020-03-12,14\n2020-02-27,0\n2020-03-01,3\n2020-02-28,1\n2020-03-11,13\n",
    );
    desk.write("day.csv", "at\n01/01/2021\n02/01/2021\n04/01/2021\n14/01/2021\n15/01/2021\n");
    desk.write("month.csv", "at\n1/31/2021\n2/1/2021\n2/3/2021\n2/13/2021\n2/14/2021\n");
    desk.write("word.csv", "at\n1 Jan 2021\n2 Jan 2021\n4 Jan 2021\n14 Jan 2021\n15 Jan 2021\n");
    let hours = [0, 1, 3, 13, 14].map(|hour| format!("2021-01-01 {hour:02}:00\n"));
    desk.write("hours.csv", hours.concat());
    let blanks = "2020-02-27 00\n2020-02-28 01\n2020-03-01 03\n2020-03-11 13\n2020-03-12 14\n";
    desk.write("blanks.csv", blanks);
    let files = ["numbers", "dates", "times", "named", "day", "month", "word", "hours", "blanks"];
    for positions in files.map(|name| format!("{name}.csv")).into_iter().chain(["names".into()]) {
        let fit = desk.json(&format!("{TREND} --positions {positions}"));
        let pairs = numbers(&fit["coefficients"]).into_iter().zip([0.0, 2.0, 6.0, 26.0, 28.0]);
        assert!(pairs.into_iter().all(|(got, y)| (got - y).abs() < 1e-7), "{positions}: {fit}");
        assert!(numbers(&fit["knots"]).is_empty() && fit["warnings"][0].is_null(), "{fit}");
    }
    desk.write("bad.csv", "at\n2021-01-01\n2021-01-02\n2021-02-30\n2021-03-01\n2021-03-02\n");
    desk.run(&format!("{TREND} --positions bad.csv")).ends(2).says("bad.csv").says("2021-02-30");
    desk.write("series.csv", "name,value\na,1\nb,2\nc,4\n");
    desk.run(&format!("{TREND} --positions names")).ends(2).says("\"a\"");
}

#[test]
fn positions_that_could_be_read_in_two_ways_follow_the_delimiter_or_are_refused() {
    let desk = Desk::new();
    desk.write("series.csv", "name,value\na,0\nb,1\nc,0\n");
    desk.write("at.csv", "name;at\na;1,000\nb;1,500\nc;2,000\n");
    // The penalty is 2·|x₁ − 2x₂ + x₃|, so its dual at λ moves x by 2λ·(1, −2, 1).
    let fit =
        desk.json("fit --y series.csv --trend 1 --loss-scale sum --lambda 0.05 --positions at.csv");
    let pairs = numbers(&fit["coefficients"]).into_iter().zip([0.1, 0.8, 0.1]);
    assert!(pairs.into_iter().all(|(got, x)| (got - x).abs() < 1e-9), "{fit}");
    desk.write("at.csv", "at\n01/02/2021\n01/03/2021\n01/05/2021\n");
    desk.run(&format!("{TREND} --positions at.csv")).ends(2).says("line 2").says("two ways");
    desk.write("series.csv", ";value\n1,000;0\n1,500;1\n2,000;0\n");
    desk.run(&format!("{TREND} --positions names")).ends(2).says("two ways");
    desk.write("series.csv", ";value\n1,000;0\n1,500;1\n2,000;0\nx;1\n");
    desk.run(&format!("{TREND} --positions names")).ends(2).says("\"x\" is no position");
}

#[test]
fn uneven_names_without_positions_get_a_warning_and_months_do_not() {
    let desk = Desk::new();
    desk.write("series.csv", SERIES);
    desk.run(TREND).ends(0).says("--positions names");
    desk.write(
        "series.csv",
        "month,value\n2021-01,0\n2021-02,1\n2021-03,2\n2021-04,1\n2021-05,0\n",
    );
    let ran = desk.run("fit --y series.csv --trend 1 --lambda 0.01").ends(0);
    assert!(ran.err.is_empty() && ran.out.contains("1 knot, in order\n  2021-03"), "{ran:?}");
}

#[test]
fn a_grid_takes_its_shape_from_an_array() {
    let desk = Desk::new();
    let values = [0f32, 0.0, 0.0, 4.0, 4.0, 4.0].into_iter().flat_map(f32::to_le_bytes);
    desk.write("image.npy", Vec::from_iter(npy_header(2, 3).into_iter().chain(values)));
    let fit = desk.json("fit --y image.npy --grid --loss-scale sum --lambda 1");
    let pairs = numbers(&fit["coefficients"]).into_iter().zip([1.0, 1.0, 1.0, 3.0, 3.0, 3.0]);
    assert!(
        pairs.into_iter().all(|(got, x)| (got - x).abs() < 0.02) && fit["warnings"][0].is_null(),
        "{fit}"
    );
    desk.write("series.csv", SERIES);
    desk.run("fit --y series.csv --grid --lambda 1").ends(2).says("--grid needs a shape");
}
