//! Networks as STRING, Cytoscape, networkx, pandas and R save them.

use proxsplit::io::{Dataset, Reader};

use crate::support::*;

type Edges = Vec<(usize, usize, f64)>;

fn data(weight: Option<&str>) -> Dataset {
    let y = file("name,y\nENSP1,1\nb,2\nc,3\nd,4\n");
    weight.into_iter().fold(Reader::new().y(&y), Reader::edge_weight).read().unwrap()
}

fn edges(text: &str, weight: Option<&str>) -> proxsplit::Result<Edges> {
    data(weight).read_edges(file(text))
}

#[test]
fn each_form_gives_the_same_weighted_edges() {
    let forms = [
        "protein1 protein2 combined_score\n9606.ENSP1 b 900\nb d 400\n",
        "protein1 protein2 fusion textmining combined_score\nENSP1 b 0 100 900\nb d 0 7 400\n",
        "#node1\tnode2\tnode1_string_id\tnode2_string_id\tcombined_score\nENSP1\tb\tq1\tq2\t900\nb\td\tq2\tq4\t400\n",
        "stringId_A\tstringId_B\tname_A\tname_B\tweight\nq1\tq2\tENSP1\tb\t900\nq2\tq4\tb\td\t400\n",
        "# networkx\nENSP1 b {'note': 'a, \"weight\": 1', 'weight': 900}\nb d {'weight': np.float64(400.0), 'w': [1, 2]}\n",
        "ENSP1,b,{'weight': 900}\nb,d,{'weight': 4e2}\n",
        "0 1 {'weight': 900}\n1 3 {'weight': 400}\n",
        ",ENSP1,b,d\nENSP1,0,900,0\nb,900,0,400\nd,0,400,0\n",
        "gene\tENSP1\tb\td\nd\t0\t400\t0\nb\t900\t0\t400\nENSP1\t0\t900\t0\n",
        "\"ENSP1\" \"b\" \"d\"\n\"ENSP1\" 0 900 0\n\"b\" 900 0 400\n\"d\" 0 400 0\n",
        "ENSP1 b d\nENSP1 0 900 0\nb 900 0 400\nd 0 400 0\n",
        ",ENSP1,b,d\nENSP1,0,900,0\nb,,0,400\nd,,,0\n",
        "ENSP1,b,d\n0,900,0\n900,0,400\n0,400,0\n",
        "0,900,0,0\n900,0,0,400\n0,0,0,0\n0,400,0,0\n",
    ];
    for text in forms {
        assert_eq!(
            edges(text, None).unwrap_or_else(|why| panic!("{text}: {why}")),
            [(0, 1, 900.0), (1, 3, 400.0)],
            "{text}"
        );
    }
}

#[test]
fn sif_has_many_partners_a_line_and_lone_nodes() {
    let forms = [
        "b pp c d\nENSP1\nc pd d\n",
        "b\tinteracts with\tc\td\nc\tbinds\td\t\n",
        "b\tpp\tc\nb\tpp\td\nc\tpp\td\n",
        "source,interaction,target\nb,pp,c\nb,pp,d\nc,pp,d\n",
        "A,kind,B\nb,pp,c\nb,pp,d\nc,pp,d\n",
        "b c {}\nb d {}\nc d {'colour': 'red'}\n",
    ];
    for text in forms {
        assert_eq!(edges(text, None).unwrap(), [(1, 2, 1.0), (1, 3, 1.0), (2, 3, 1.0)], "{text}");
    }
}

#[test]
fn the_weights_may_be_named() {
    let table = "p1 p2 fusion combined_score\nb c 5 900\n";
    for text in [table, "fusion,p1,p2\n5,b,c\n", "b c {'fusion': 5, 'weight': 900}\n"] {
        assert_eq!(edges(text, Some("fusion")).unwrap(), [(1, 2, 5.0)], "{text}");
    }
    for text in [table, "b c {}\n", "b pp c\n"] {
        refused(edges(text, Some("score")), &["--edge-weight", "\"score\""]);
    }
    let mut data = data(None);
    assert_eq!(data.read_edges(file("from,to,p,q\nb,c,5,6\n")).unwrap(), [(1, 2, 1.0)]);
    warned(data.warnings(), &["\"p\", \"q\"", "--edge-weight"]);
}

#[test]
fn edges_to_absent_nodes_are_dropped_with_one_warning() {
    let forms = [
        "from,to\nb,yy\nb,c\nzz,c\n",
        "b,yy\nb,c\nzz,c\n",
        "b pp yy c\nzz pp c\n",
        "b yy {}\nb c {}\nzz c {}\n",
        ",b,c,yy,zz\nb,0,1,1,0\nc,1,0,0,1\nyy,1,0,0,0\nzz,0,1,0,0\n",
    ];
    for text in forms {
        let mut data = data(None);
        assert_eq!(data.read_edges(file(text)).unwrap(), [(1, 2, 1.0)], "{text}");
        warned(data.warnings(), &["dropped 2 edges to 2 nodes", "\"yy\", \"zz\""]);
    }
    refused(edges("b,b\nb,zz\n", None), &["none of its edges"]);
    refused(edges("7157 4609\n4609 3845\n", None), &["none of its edges", "Entrez"]);
}
