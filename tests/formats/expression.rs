//! Tables with genes in rows.

use proxsplit::io::{Dataset, Reader};

use crate::support::*;

const Y: &str = "sample,y\nS3,3\nS1,1\nS2,2\n";
const GENES: [&str; 5] = ["TP53", "MYC", "KRAS", "EGFR", "BRAF"];

/// Gene k has 10k + i, and a half unless it is a count, in sample i.
fn table(header: &str, half: &str, left: impl Fn(usize) -> String) -> String {
    lines(&format!("{header}\tS1\tS2\tS3"), 0..5, |k| {
        format!("{}\t{k}1{half}\t{k}2{half}\t{k}3{half}", left(k))
    })
}

#[track_caller]
fn assert_whole(data: proxsplit::Result<Dataset>, first: &str) -> Dataset {
    let data = data.unwrap();
    let x = Vec::from_iter(rows(data.x().unwrap()).concat().into_iter().map(f64::floor));
    assert_eq!(x, Vec::from_iter((1..=3).flat_map(|i| (0..5).map(move |k| f64::from(10 * k + i)))));
    assert_eq!((data.y(), data.features()[0].as_str()), (&[1.0, 2.0, 3.0][..], first));
    data
}

fn gct_1_3() -> String {
    let table = table("id\tsymbol\tentrez", ".5", |k| format!("p{k}\t{}\t{}", GENES[k], 700 + k));
    format!(
        "#1.3\n5\t3\t2\t2\n{}",
        table.replacen('\n', "\nage\tna\tna\t1\t2\t3\ntissue\tna\tna\tlung\tskin\tlung\n", 1)
    )
}

fn geo() -> String {
    let table = table("\"ID_REF\"", ".5", |k| format!("\"{}\"", GENES[k]));
    format!(
        "!Series_title\t\"A, B and C\"\n\n!Sample_title\t\"first\"\t\"second\"\t\"third\"\n\
         !Sample_characteristics_ch1\t\"age: 1\"\t\"sex: F\"\t\"age: 3\"\n\
         !Sample_characteristics_ch1\t\"sex: M\"\t\"age: 2\"\t\"sex: M\"\n\
         !series_matrix_table_begin\n{table}!series_matrix_table_end\n"
    )
}

#[test]
fn gct_and_geo_have_features_in_rows_with_or_without_the_flag() {
    let gct = format!(
        "#1.2\n5\t3\n{}",
        table("Name\tDescription", ".5", |k| format!("{}\tna", GENES[k]))
    );
    let from_excel = gct
        .replace("#1.2\n5\t3", "#1.2\t\t\t\t\n5\t3\t\t\t")
        .replace('\t', ",")
        .replace('\n', "\r\n");
    for (x, first) in [(gct, "TP53"), (from_excel, "TP53"), (gct_1_3(), "p0"), (geo(), "TP53")] {
        for transpose in [false, true] {
            assert_eq!(
                assert_whole(read(&x, Y, |reader| reader.transpose(transpose)), first).warnings(),
                [""; 0]
            );
        }
    }
}

#[test]
fn their_metadata_gives_y_keys_and_factors() {
    for (x, first, factor, feature) in
        [(gct_1_3(), "p0", "tissue", "tissue=skin"), (geo(), "TP53", "sex", "sex=M")]
    {
        let x = file(x);
        assert_whole(Reader::new().x(&x).target("age").read(), first);
        assert_eq!(
            Reader::new().x(&x).target("age").categorical(factor).read().unwrap().features()[5..],
            [feature]
        );
        assert_eq!(
            Reader::new()
                .x(&x)
                .target(factor)
                .classes(true)
                .read()
                .unwrap()
                .labels()
                .unwrap()
                .len(),
            2
        );
    }
    assert_whole(read(&geo(), "name,y\nthird,3\nfirst,1\nsecond,2\n", |reader| reader), "TP53");
}

#[test]
fn a_damaged_one_is_refused() {
    let cut = |text: String, at: &str| text[..text.rfind(at).unwrap()].to_string();
    refused(read(&cut(gct_1_3(), "p4"), Y, |reader| reader), &["line 2 promises 5 rows", "has 4"]);
    refused(
        read("#1.2\nName\tDescription\n", Y, |reader| reader),
        &["line 2", "numbers of rows and samples"],
    );
    refused(read(&cut(geo(), "\"BRAF"), Y, |reader| reader), &["truncated"]);
    refused(
        read(&geo().replace("42.5", "null"), Y, |reader| reader),
        &["line 12, column 3", "--missing"],
    );
    let no_samples = file("!series_matrix_table_begin\nID_REF\nTP53\n!series_matrix_table_end\n");
    refused(Reader::new().y(&no_samples).read(), &["no samples"]);
}

#[test]
fn one_sample_with_metadata_is_a_signal_on_its_genes() {
    let y = file("#1.3\n2\t1\t0\t1\nid\tS1\nage\t40\nTP53\t1.5\nMYC\t2.5\n");
    assert_eq!(Reader::new().y(&y).read().unwrap().y(), [1.5, 2.5]);
    let data =
        signal("#1.2\n3\t1\nName\tDescription\tS1\nMYC\tna\t1\nRB1\tna\t2\nMYC\tna\t3\n").unwrap();
    assert_eq!(data.features(), ["MYC", "RB1", "MYC.1"]);
    assert_eq!(data.find_features("MYC").unwrap(), [0, 2]);
    warned(data.warnings(), &["every copy of 1 repeated name"]);
}

#[test]
fn columns_beside_the_names_are_no_samples() {
    let entrez = |k: usize| 1000 + 37 * k;
    let counts = table("Geneid\tChr\tStart\tStrand\tLength", "", |k| {
        format!("{}\tchr1\t{k}00\t+\t{}", GENES[k], entrez(k))
    });
    let cases = [
        (
            table("Hugo_Symbol\tEntrez_Gene_Id", ".5", |k| format!("{}\t{}", GENES[k], entrez(k))),
            "TP53",
        ),
        (table("symbol\tcode", ".5", |k| format!("{}\t{}", GENES[k], entrez(k))), "TP53"),
        (table("GeneID", "", |k| entrez(k).to_string()), "1000"),
        (table("probe", ".5", |k| entrez(k).to_string()), "1000"),
        (table("gene_id\tgene_name", "", |k| format!("ENSG{k}\t{}", GENES[k])), "ENSG0"),
        (table("gene", ".5", |k| GENES[k].into()).replace('\n', "\tsome text\n"), "TP53"),
    ];
    for (x, first) in cases {
        assert_whole(read(&x, Y, |reader| reader.transpose(true)), first);
        assert_whole(read(&x, "y\n1\n2\n3\n", |reader| reader.transpose(true)), first);
    }
    // Among counts, only y's ids tell a length from a sample.
    assert_whole(read(&counts, Y, |reader| reader.transpose(true)), "TP53");
    assert_whole(
        read(&table("probe", "", |k| entrez(k).to_string()), Y, |reader| reader.transpose(true)),
        "1000",
    );
    refused(
        read(&counts, "y\n1\n2\n3\n", |reader| reader.transpose(true)),
        &["3 values for 4 rows"],
    );
    assert_whole(
        read(&counts, "y\n1\n2\n3\n", |reader| reader.transpose(true).drop("Length")),
        "TP53",
    );
    // A sample of whole numbers may look like ids, but not if y has a row for it.
    let whole = table("gene", ".5", |k| GENES[k].into()).replace("1.5", "1");
    for y in [Y, "y\n1\n2\n3\n"] {
        assert_whole(read(&whole, y, |reader| reader.transpose(true)), "TP53");
    }
    let first_absent =
        read(&table("gene", "", |k| GENES[k].into()), &Y.replace("S1,1\n", ""), |reader| {
            reader.transpose(true)
        });
    refused(first_absent, &["no value for 1 row", "\"S1\""]);
    let numbered = table("gene", ".5", |k| GENES[k].into()).replace("\tS", "\t70");
    assert_whole(read(&numbered, &Y.replace('S', "70"), |reader| reader.transpose(true)), "TP53");
}

#[test]
fn groups_may_use_any_of_a_genes_names() {
    let mut data = read(&gct_1_3(), Y, |reader| reader).unwrap();
    for gmt in ["g\tna\tp1\tp4\n", "g\tna\tMYC\tbraf\n", "g\tna\t701\t704\n"] {
        assert_eq!(data.read_groups(file(gmt)).unwrap()[0].1, [1, 4], "{gmt}");
    }
    let mut data = read(&geo(), Y, |reader| reader).unwrap();
    for gmt in ["g\tna\t7157\t4609\n", "g\tna\t5\t2\t7157\t4609\n"] {
        let message = data.read_groups(file(gmt)).unwrap_err().to_string();
        assert!(
            message.contains("Entrez") && message.contains("TP53") && !message.contains("column"),
            "{message}"
        );
    }
}

#[test]
fn every_copy_of_a_repeated_name_is_kept() {
    let x = table("gene", ".5", |k| GENES[k % 3].into());
    let mut data = assert_whole(read(&x, Y, |reader| reader.transpose(true)), "TP53");
    assert_eq!(data.features()[3..], ["TP53.1", "MYC.1"]);
    warned(data.warnings(), &["every copy of 2 repeated names"]);
    assert_eq!(data.find_features("myc,TP53.1").unwrap(), [1, 4, 3]);
    assert_eq!(data.read_edges(file("MYC,KRAS\n")).unwrap(), [(1, 2, 1.0), (4, 2, 1.0)]);
    assert_eq!(
        data.read_feature_weights(file("KRAS,3\nTP53,1\nMYC,2\n")).unwrap(),
        [1.0, 2.0, 3.0, 1.0, 2.0]
    );
    let groups = data.read_groups(file("A\tna\tTP53\nA\tna\tKRAS\tMYC\n")).unwrap();
    assert_eq!(groups, [("A".into(), vec![0, 3]), ("A".into(), vec![2, 1, 4])]);
    warned(&data.warnings()[1..], &["line 2", "\"A\" is also on line 1"]);

    let model = decimal_model(3).with_features(&["a".into(), "b".into(), "a.1".into()]).unwrap();
    assert_eq!(predict(&model, "a,a,b\n1,2,3\n").unwrap().0, 231.0);
    refused(
        Reader::new().x(file("y,a,y\n1,2,3\n").as_os_str()).target("y").read(),
        &["several columns are called \"y\""],
    );
}
