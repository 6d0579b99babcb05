//! Excel workbooks and Parquet files, and one table saved in every format.

use std::sync::Arc;

use parquet::basic::{LogicalType, Repetition, Type};
use parquet::data_type::{ByteArrayType, DoubleType};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types;
use proxsplit::io::Reader;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use crate::support::*;

const SAVED: [&[u8]; 4] = [
    include_bytes!("saved/openpyxl.xlsx"),
    include_bytes!("saved/xlwt.xls"),
    include_bytes!("saved/pandas.parquet"),
    include_bytes!("saved/polars.parquet"),
];

/// A cell that begins with an apostrophe is text, even if it is a number, as in a spreadsheet.
type Cells = Vec<Vec<String>>;

fn workbook(sheet_data: &str) -> Vec<u8> {
    let relations = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let relation = |kind: &str, target: &str| {
        format!(
            "<Relationships><Relationship Id='r1' Type='{relations}/{kind}' Target='{target}'/></Relationships>"
        )
    };
    let sheets = format!(
        "<workbook xmlns:r='{relations}'><sheets><sheet name='One' sheetId='1' r:id='r1'/></sheets></workbook>"
    );
    archive(&[
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml").into()),
        ("xl/workbook.xml", sheets.into()),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/one.xml").into()),
        (
            "xl/worksheets/one.xml",
            format!("<worksheet><sheetData>{sheet_data}</sheetData></worksheet>").into(),
        ),
    ])
}

fn xlsx(cells: &Cells) -> Vec<u8> {
    let cell = |cell: &String| match cell.parse::<f64>() {
        Ok(number) => format!("<c><v>{number}</v></c>"),
        Err(_) => format!("<c t='inlineStr'><is><t>{}</t></is></c>", cell.trim_start_matches('\'')),
    };
    workbook(&String::from_iter(
        cells.iter().map(|row| format!("<row>{}</row>", String::from_iter(row.iter().map(cell)))),
    ))
}

fn parquet(cells: &Cells) -> Vec<u8> {
    let column = |j: usize| cells[1..].iter().map(move |row| row[j].as_str());
    let numbers = |j: usize| column(j).map(|cell| cell.parse().ok()).collect::<Option<Vec<f64>>>();
    let field = |(j, title): (usize, &String)| {
        let (kind, logical) = if numbers(j).is_some() {
            (Type::DOUBLE, None)
        } else {
            (Type::BYTE_ARRAY, Some(LogicalType::String))
        };
        let builder = types::Type::primitive_type_builder(title.trim_start_matches('\''), kind)
            .with_logical_type(logical);
        Arc::new(builder.with_repetition(Repetition::REQUIRED).build().unwrap())
    };
    let schema = types::Type::group_type_builder("table")
        .with_fields(cells[0].iter().enumerate().map(field).collect());
    let mut writer =
        SerializedFileWriter::new(Vec::new(), schema.build().unwrap().into(), Default::default())
            .unwrap();
    let mut group = writer.next_row_group().unwrap();
    for j in 0..cells[0].len() {
        let (mut own, texts) = (
            group.next_column().unwrap().unwrap(),
            Vec::from_iter(column(j).map(|cell| cell.trim_start_matches('\'').into())),
        );
        match numbers(j) {
            Some(numbers) => own.typed::<DoubleType>().write_batch(&numbers, None, None),
            None => own.typed::<ByteArrayType>().write_batch(&texts, None, None),
        }
        .unwrap();
        own.close().unwrap();
    }
    group.close().unwrap();
    writer.into_inner().unwrap()
}

fn delimited(cells: &Cells, mark: &str) -> String {
    let cell = |cell: &String| match cell.strip_prefix('\'') {
        Some(text) => format!("\"{text}\""),
        None if mark == ";" => cell.replace('.', ","),
        None => cell.clone(),
    };
    String::from_iter(
        cells.iter().map(|row| Vec::from_iter(row.iter().map(cell)).join(mark) + "\n"),
    )
}

#[test]
fn files_of_other_programs_hold_the_same_table() {
    for bytes in SAVED {
        let saved = file(bytes);
        let data = Reader::new().x(&saved).target("y").sheet("data").read().unwrap();
        assert_eq!(data.features(), ["dose", "visits", "smoker", "site=south"]);
        assert_eq!(
            rows(data.x().unwrap()),
            [[0.5, 3.0, 1.0, 0.0], [1.25, 1.0, 0.0, 1.0], [-3.0, 3.0, 1.0, 0.0]]
        );
        assert_eq!(
            (data.y(), data.row_names().unwrap()[2].as_str()),
            (&[1e-300, 0.1, 2.0][..], "p3")
        );
        warned(data.warnings(), &["free text", "\"seen\""]);
        let dated = Reader::new().y(&saved).target("y").sheet("Data").id("seen").read().unwrap();
        assert_eq!(dated.positions_from_names().unwrap(), [18262.0, 18263.0, 18264.0]);
    }
    let book = file(SAVED[0]);
    refused(
        Reader::new().x(&book).target("y").sheet("Dta").read(),
        &["--sheet", "\"Sheet1\", \"Data\""],
    );
    refused(Reader::new().x(&book).target("y").read(), &["first sheet", "--sheet"]);
}

/// pandas keeps evenly spaced ids only in the metadata, and any others in the last column.
#[test]
fn rows_pair_by_the_index_that_pandas_saved() {
    for (bytes, middle) in [
        (&include_bytes!("saved/range-index.parquet")[..], 150),
        (include_bytes!("saved/named-index.parquet"), 157),
    ] {
        let (x, y) = (file(bytes), file(format!("id,y\n140,3\n160,1\n{middle},2\n")));
        let data = Reader::new().x(&x).y(&y).read().unwrap();
        assert_eq!((data.features(), data.y()), (&["dose".to_string()][..], &[1.0, 2.0, 3.0][..]));
        assert!(!data.warnings().concat().contains("by position"), "{:?}", data.warnings());
    }
}

#[test]
fn a_comma_in_parquets_text_does_not_change_its_numbers() {
    let levels = ["'1", "'2", "'1,2"].iter().cycle();
    let doses = (0..600).map(|row| 0.125 + f64::from(row));
    let mut cells = vec![vec!["sites".to_owned(), "dose".to_owned()]];
    cells.extend(
        levels.zip(doses.clone()).map(|(level, dose)| vec![level.to_string(), dose.to_string()]),
    );
    let x = file(parquet(&cells));
    let (reader, _y) = with_y(&x, 600);
    let data = reader.categorical("sites").read().unwrap();
    assert!(rows(data.x().unwrap()).iter().map(|row| row[2]).eq(doses));
}

#[test]
fn a_fault_is_placed_by_its_row() {
    let cells =
        [["a", "y"], ["1", "2"], ["NA", "4"]].map(|row| row.map(String::from).to_vec()).to_vec();
    for (bytes, place) in [(xlsx(&cells), "row 3, column 1"), (parquet(&cells), "row 2, column 1")]
    {
        refused(Reader::new().x(file(bytes).as_os_str()).target("y").read(), &[place, "--missing"]);
    }
}

#[test]
fn a_damaged_or_endless_one_is_refused() {
    for bytes in SAVED {
        for length in (4..bytes.len() / 2).step_by(97) {
            assert!(
                Reader::new()
                    .x(file(&bytes[..length]).as_os_str())
                    .target("y")
                    .sheet("Data")
                    .read()
                    .is_err()
            );
        }
    }
    let far = String::from_iter(
        (1..40_000).map(|row| format!("<row r='{row}'><c r='XFD{row}'><v>1</v></c></row>")),
    );
    refused(signal(workbook(&far)), &["expands past the limit"]);
    let mut claiming = workbook("");
    let size = claiming.windows(4).rposition(|window| window == b"PK\x01\x02").unwrap() + 24;
    claiming[size..size + 4].copy_from_slice(&4_000_000_000u32.to_le_bytes());
    refused(signal(&claiming), &["expands past the limit"]);
}

fn transposed(cells: &Cells) -> Cells {
    (0..cells[0].len()).map(|j| cells.iter().map(|row| row[j].clone()).collect()).collect()
}

/// With its rows and columns shuffled, and a new title and type for its ids.
fn disguised(random: &mut Random, ids: &[String], columns: &[(&str, Vec<String>)]) -> Cells {
    let title =
        *["id", "PatientID", "Nr", "case no", "Kennung", "sample", "code"].choose(random).unwrap();
    let style = random.random_range(0..4);
    let spell = |id: &String| match style {
        _ if id.parse::<u32>().is_err() => {
            if style == 0 {
                id.to_lowercase()
            } else {
                id.clone()
            }
        }
        0 => format!("{id}.0"),
        1 => format!("'{id:0>7}"),
        2 => format!("'{id}"),
        _ => id.clone(),
    };
    let mut columns =
        Vec::from_iter(columns.iter().cloned().chain([(title, ids.iter().map(spell).collect())]));
    columns.shuffle(random);
    let mut cells = transposed(
        &columns.into_iter().map(|(title, cells)| [vec![title.into()], cells].concat()).collect(),
    );
    if random.random_bool(0.8) {
        cells[1..].shuffle(random);
    }
    cells
}

fn saved(random: &mut Random, mut cells: Cells) -> Vec<u8> {
    let format = random.random_range(0..7);
    if format < 5 && random.random_bool(0.3) {
        let first = random.random_range(0..2);
        cells.iter_mut().enumerate().for_each(|(i, row)| {
            row.insert(0, if i == 0 { String::new() } else { (i - 1 + first).to_string() })
        });
    }
    match format {
        0..3 => delimited(&cells, [",", ";", "\t"][format]).into(),
        3 => gzip(delimited(&cells, ",")),
        4 | 5 => xlsx(&cells),
        _ => parquet(&cells),
    }
}

/// The same rows under the same names give the same fit, in whatever order.
#[test]
fn a_disguised_table_is_the_same_or_is_refused() {
    let mut refusals = 0;
    for seed in 0..600 {
        let random = &mut Random::seed_from_u64(seed);
        let (n, kind) = (random.random_range(6..30), random.random_range(0..4));
        let id = |i: usize| {
            [
                format!("PT-{i}"),
                (i + 1).to_string(),
                (1001 + 3 * i).to_string(),
                (i * 7919 % 10007).to_string(),
            ][kind]
                .clone()
        };
        let (ids, column) = (Vec::from_iter((0..n).map(id)), |of: fn(usize) -> String| {
            Vec::from_iter((0..n).map(of))
        });
        let features = [
            ("a", column(|i| format!("{i}.25"))),
            ("count", column(|i| (i % 4).to_string())),
            ("site", column(|i| ["north", "south"][i % 2].into())),
        ];
        let [x, y, weights] = [
            &features[..],
            &[("y", column(|i| format!("{i}.5"))), ("age", column(|i| (40 + i / 2).to_string()))],
            &[("w", column(|i| format!("{i}.75")))],
        ]
        .map(|columns| disguised(random, &ids, columns));
        let [x, y, weights] = [x, y, weights].map(|cells| file(saved(random, cells)));
        let data = match Reader::new().x(&x).y(&y).target("y").weights(&weights).read() {
            Ok(data) => data,
            refusal => {
                refused(refusal, &["--id"]);
                refusals += 1;
                continue;
            }
        };
        let mut names = data.features().to_vec();
        names.sort();
        assert_eq!(
            (&names[..], data.y().len()),
            (&["a", "count", "site=south"].map(String::from)[..], n),
            "seed {seed}"
        );
        for ((x, y), weight) in
            rows(data.x().unwrap()).iter().zip(data.y()).zip(data.weights().unwrap())
        {
            let (i, of) = (y.floor(), |name: &String| {
                x[data.features().iter().position(|own| own == name).unwrap()]
            });
            assert_eq!(
                (Vec::from_iter(names.iter().map(of)), *weight),
                (vec![i + 0.25, i % 4.0, i % 2.0], i + 0.75),
                "seed {seed}"
            );
        }
    }
    assert!(refusals < 30, "{refusals} refusals");
}

#[test]
fn x_and_y_may_be_two_sheets_of_one_workbook() {
    let book = file(include_bytes!("saved/two-sheets.xlsx"));
    let reader = Reader::new().x(&book).y(&book);
    let data = reader.read().unwrap();
    warned(data.warnings(), &["\"Genes\"", "\"Outcome\""]);
    assert_eq!((data.features(), data.y()), (&["a".to_owned()][..], &[1.5, 2.5, 4.0][..]));
    assert_eq!(reader.clone().target("y").read().unwrap().y(), data.y());
    assert_eq!(reader.clone().sheet("Outcome,Genes").read().unwrap().y(), [0.25, 0.75, 0.5]);
    refused(reader.sheet("Genes,Outcomes").read(), &["\"Outcomes\""]);
}
