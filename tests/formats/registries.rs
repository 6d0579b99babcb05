//! Clinical tables as registries and trials publish them. Each must read as the same data written plainly.

use proxsplit::io::{Dataset, Missing, Reader};
use proxsplit::{Devices, Loss, Solver, Ties};

use crate::support::*;

const COX: Loss = Loss::Cox(Ties::Efron);
const N: usize = 12;

fn patient(i: usize) -> String {
    format!("TCGA-AB-{}", 1000 + 7 * i)
}

fn gene(i: usize) -> f64 {
    (i * i % 7) as f64 + 0.25
}

fn time(i: usize) -> f64 {
    (5 * i % 13) as f64 + 1.5
}

fn event(i: usize) -> usize {
    usize::from(i % 3 != 1)
}

fn x() -> String {
    lines("id,gene", 0..N, |i| format!("{},{}", patient(i), gene(i)))
}

/// With its rows in reverse.
fn y(header: &str, event: impl Fn(usize) -> String) -> String {
    lines(header, (0..N).rev(), |i| format!("{},{},{}", patient(i), time(i), event(i)))
}

fn plain_y(header: &str) -> String {
    y(header, |i| event(i).to_string())
}

/// It depends on every value, and on how the rows pair.
fn objective(data: &Dataset) -> f64 {
    let problem = data.problem(COX).ridge(0.1).build().unwrap();
    Solver::new(Devices::Cpu).unwrap().tolerance(1e-10).fit(&problem, 0.0).unwrap().objective()
}

#[track_caller]
fn is_plain(data: proxsplit::Result<Dataset>) -> Dataset {
    let (data, plain) = (data.unwrap(), cox(&x(), &plain_y("id,time,event"), |reader| reader));
    assert!((objective(&data) / objective(&plain.unwrap()) - 1.0).abs() < 1e-9);
    data
}

fn cox(x: &str, y: &str, options: impl FnOnce(Reader) -> Reader) -> proxsplit::Result<Dataset> {
    read(x, y, |reader| options(reader.loss(COX)))
}

#[test]
fn a_mark_is_missing_in_every_role() {
    for mark in [".", ".a", "[Not Available]", "'--", "not reported", "ND", "-9"] {
        let cell = |i: usize, at: usize, value: String| if i == at { mark.into() } else { value };
        let table = lines("dose,stage,site,class", 0..N, |i| {
            let stage = cell(i, 2, ["I", "II"][i % 2].into());
            let (site, class) =
                (cell(i, 3, (i % 2).to_string()), cell(i, 4, (i % 3 + 1).to_string()));
            format!("{},{stage},{site},{class}", cell(i, 1, gene(i).to_string()))
        });
        let x = file(table);
        let mut reader =
            Reader::new().x(&x).target("class").categorical("site").loss(Loss::Multinomial);
        if ["ND", "-9"].contains(&mark) {
            reader = reader.missing_marks("ND,-9");
        }
        refused(reader.read(), &["missing", "--missing"]);
        let data = reader.missing(Missing::Drop).read().unwrap();
        assert_eq!(data.features(), ["dose", "stage=II", "site=1"], "{mark}");
        assert_eq!((data.y().len(), data.labels().unwrap().len()), (N - 4, 3));
    }
    let sites = lines("id,time,event,strata", 0..N, |i| {
        format!("{},{},1,{}", patient(i), time(i), ["1", "2", "."][i % 3])
    });
    assert_eq!(cox(&x(), &sites, |reader| reader.missing(Missing::Drop)).unwrap().y().len(), 8);
    let classes =
        lines("id,class", 0..N, |i| format!("{},{}", patient(i), ["a", "b", "Unknown"][i % 3]));
    let data = read(&x(), &classes, |reader| reader.loss(Loss::Multinomial)).unwrap();
    warned(data.warnings(), &["\"Unknown\"", "Reader::missing_marks"]);
}

#[test]
fn a_mark_that_is_a_number_spares_the_ids() {
    let (x, y) = (
        lines("id,a", 5..12, |i| format!("{i},{}", gene(i))),
        lines("id,y", (5..12).rev(), |i| format!("{i},{i}.5")),
    );
    let data = read(&x, &y, |reader| reader.missing_marks("9")).unwrap();
    assert_eq!(data.y()[4], 9.5);
}

#[test]
fn events_may_be_words_and_a_flag_of_censoring_is_not_passed_over() {
    for words in [
        ["0:LIVING", "1:DECEASED"],
        ["Alive", "Dead"],
        ["no", "yes"],
        ["FALSE", "TRUE"],
        ["0", "1.0"],
    ] {
        assert!(
            is_plain(cox(&x(), &y("id,time,event", |i| words[event(i)].into()), |reader| reader))
                .warnings()
                .is_empty()
        );
    }
    let named = |title: &str, words: [&str; 2], label: Option<&str>| {
        let y = y(&format!("id,AVAL,{title}"), |i| words[event(i)].into());
        cox(&x(), &y, |reader| {
            label.into_iter().fold(reader.target(format!("AVAL,{title}")), Reader::event)
        })
    };
    warned(is_plain(named("CNSR", ["2", "0"], None)).warnings(), &["CNSR", "CDISC"]);
    warned(is_plain(named("cens", ["0", "1"], None)).warnings(), &["\"cens\"", "--event"]);
    assert!(is_plain(named("censored", ["1", "0"], Some("0"))).warnings().is_empty());
    refused(named("censored", ["yes", "no"], None), &["\"censored\"", "--event"]);
    refused(named("state", ["stable", "worse"], None), &["line 12", &patient(1), "--event"]);
    refused(named("state", ["stable", "worse"], Some("worst")), &["\"worst\"", "\"worse\""]);
    is_plain(named("state", ["stable", "worse"], Some("Worse")));
}

#[test]
fn a_header_may_have_several_lines() {
    let months = |reader: Reader| reader.target("OS_MONTHS,OS_STATUS");
    for header in [
        "#Patient Identifier,Months,Status\n#Who,Follow-up,Last state\n#STRING,NUMBER,STRING\n#1,1,1\nPATIENT_ID,OS_MONTHS,OS_STATUS",
        "#version 2.4\n#PATIENT_ID,OS_MONTHS,OS_STATUS",
        "bcr_patient_barcode,last_contact,OS_STATUS\nbcr_patient_barcode,OS_MONTHS,OS_STATUS\nCDE_ID:2003301,CDE_ID:,CDE_ID:5",
        "Patient number,Months of follow-up,Whether dead\nid,OS_MONTHS,OS_STATUS",
    ] {
        is_plain(cox(&x(), &plain_y(header), months));
    }
    let unclear = plain_y("exported,2020,3\nid,OS_MONTHS,OS_STATUS");
    is_plain(cox(&x(), &unclear, |reader| months(reader).header_line(2)));
    let spectra = read("400,402,407\n1,2,3\n4,5,7\n", "y\n1\n2\n", |reader| reader.header_line(1));
    assert_eq!(spectra.unwrap().features(), ["400", "402", "407"]);
    refused(
        cox(&x(), &unclear, |reader| reader.header_line(99)),
        &["--header-line", "no such line"],
    );
}

#[test]
fn barcodes_of_samples_pair_with_those_of_patients() {
    let samples = |ends: &str| {
        lines("id,gene", 0..N, |i| format!("{}{ends},{}", patient(i).replace('-', "."), gene(i)))
    };
    let y = plain_y("PATIENT_ID,time,event");
    for ends in [".01", ".01A.11R.A00Z.07"] {
        warned(
            is_plain(cox(&samples(ends), &y, |reader| reader)).warnings(),
            &["first 12 characters"],
        );
    }
    let normal = samples(".01") + &patient(3) + "-11,0.5\n";
    refused(cox(&normal, &y, |reader| reader), &["several samples", "TCGA-AB-1021-11"]);
    let [x, y] =
        [samples("_rna"), y].map(|text| text.replace("TCGA.AB.", "P").replace("TCGA-AB-", "P"));
    refused(cox(&x, &y, |reader| reader), &["--id-prefix to 5"]);
    is_plain(cox(&x, &y, |reader| reader.id_prefix(5)));
}

#[test]
fn start_and_stop_rows_may_repeat_their_ids() {
    // Cutting a follow-up in two leaves the likelihood as it was, but its mean is over twice the rows.
    let same = |data: proxsplit::Result<Dataset>| {
        let (data, plain) =
            (data.unwrap(), cox(&x(), &plain_y("id,time,event"), |reader| reader).unwrap());
        let [ours, right] = [&data, &plain].map(|own| {
            let problem = own.problem(COX).loss_scale(proxsplit::LossScale::Sum).build().unwrap();
            Solver::new(Devices::Cpu)
                .unwrap()
                .tolerance(1e-10)
                .fit(&problem, 0.0)
                .unwrap()
                .objective()
        });
        assert!((ours / right - 1.0).abs() < 1e-9 && data.features() == ["gene"]);
        assert_eq!(data.row_names().unwrap()[0], data.row_names().unwrap()[1]);
    };
    let interval = |row: usize| match (row / 2, row % 2) {
        (i, 0) => format!("0,{},0", time(i) / 2.0),
        (i, _) => format!("{},{},{}", time(i) / 2.0, time(i), event(i)),
    };
    let target = |reader: Reader| reader.loss(COX).target("tstart,tstop,status");
    for id in [patient, |i: usize| (i + 1).to_string()] {
        let long = lines("id,gene", 0..2 * N, |row| format!("{},{}", id(row / 2), gene(row / 2)));
        let short = lines("id,gene", 0..N, |i| format!("{},{}", id(i), gene(i)));
        let order = (0..N).rev().flat_map(|i| [2 * i, 2 * i + 1]);
        let y = lines("id,tstart,tstop,status", order, |row| {
            format!("{},{}", id(row / 2), interval(row))
        });
        let weights = file(lines("id,w", 0..N, |i| format!("{},1", id(i))));
        same(read(&long, &y, target));
        same(read(&short, &y, |reader| target(reader).weights(&weights)));
        let whole = lines("id,gene,tstart,tstop,status", 0..2 * N, |row| {
            format!("{},{},{}", id(row / 2), gene(row / 2), interval(row))
        });
        same(target(Reader::new().x(file(whole).as_os_str())).read());
    }
    let twice = x() + &patient(0) + ",1\n";
    refused(cox(&twice, &plain_y("id,time,event"), |reader| reader), &[&patient(0), "unique"]);
}

#[test]
fn a_title_with_a_comma_is_quoted_in_a_list() {
    let y = plain_y("id,months,\"death (1=yes, 0=no)\"");
    is_plain(cox(&x(), &y, |reader| reader.target("months,\"death (1=yes, 0=no)\"")));
    refused(
        cox(&x(), &y, |reader| reader.target("months,death (1=yes, 0=no)")),
        &["double quotes"],
    );
}

#[test]
fn geo_keeps_each_characteristic_apart() {
    let text = "!Series_title\tx\n!Sample_type\tRNA\tRNA\tRNA\n!Sample_characteristics_ch1\ttype: a\t\ttype: b\n\
        !Sample_characteristics_ch1\tage: 1\tage: 2\tage: 3\n!Sample_characteristics_ch2\tage: 7\tage: 8\tage: 9\n\
        !series_matrix_table_begin\nID_REF\tGSM1\tGSM2\tGSM3\ng\t0.5\t1.5\t2.5\n!series_matrix_table_end\n";
    let x = file(text);
    let reader = Reader::new().x(&x).missing(Missing::Drop);
    assert_eq!(reader.clone().target("age").read().unwrap().y(), [1.0, 2.0, 3.0]);
    assert_eq!(reader.clone().target("age.1").read().unwrap().y(), [7.0, 8.0, 9.0]);
    assert_eq!(reader.target("type").classes(true).read().unwrap().y(), [-1.0, 1.0]);
}

#[test]
fn a_bad_value_is_placed_as_the_file_has_it() {
    let time = |i: usize| match i {
        9 | 10 => "NA".into(),
        4 => "-3".into(),
        _ => time(i).to_string(),
    };
    let y = lines("id,time,event", (0..N).rev(), |i| format!("{},{},1", patient(i), time(i)));
    let data = cox(&x(), &y, |reader| reader.missing(Missing::Drop)).unwrap();
    refused(data.problem(COX).build(), &["line 9 (\"TCGA-AB-1028\") of", "negative"]);
    refused(
        cox(&x(), &y.replace("-3", "soon"), |reader| reader.missing(Missing::Drop)),
        &["line 9", "TCGA-AB-1028"],
    );
}

#[test]
fn survival_data_under_another_loss_suggest_cox() {
    let y = plain_y("id,time,event");
    refused(read(&x(), &y, |reader| reader), &["--loss to cox"]);
    refused(read(&x(), &y, |reader| reader.target("time,event").classes(true)), &["--loss to cox"]);
    warned(read(&x(), &y, |reader| reader.target("time,event")).unwrap().warnings(), &["to cox"]);
}

#[test]
fn a_reference_is_the_baseline() {
    let x = lines("age,arm", 0..N, |i| {
        format!("{},{}", ["<60", ">=60"][i % 2].to_owned() + " years", i % 3)
    });
    let with = |list: &str| {
        read(&x, &lines("y", 0..N, |i| time(i).to_string()), |reader| reader.reference(list))
    };
    let data = with("age=>=60 years,arm=2").unwrap();
    assert_eq!(data.features(), ["age=<60 years", "arm=0", "arm=1"]);
    assert_eq!(rows(data.x().unwrap())[..3], [[1.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]]);
    refused(with("arm=3"), &["--reference", "\"3\"", "\"2\""]);
    refused(with("leg=3"), &["--reference", "leg"]);
}
