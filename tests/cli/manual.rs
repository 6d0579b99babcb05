//! The manual's commands and code are the ones that run.

use crate::Desk;

#[test]
fn the_worked_examples_run_and_write_their_plots() {
    let (desk, page) = (
        Desk::new(),
        include_str!("../../docs/examples.md").replace("\r\n", "\n").replace("\\\n", " "),
    );
    let commands: Vec<&str> =
        page.lines().filter_map(|line| line.strip_prefix("proxsplit ")).collect();
    assert!(
        ["wdbc", "tecator", "us_counties_1980"]
            .iter()
            .all(|set| commands.iter().any(|words| words.contains(set)))
    );
    for words in commands {
        assert_ne!(desk.run(words).ends(0).out, "");
    }
    for plot in page.split("(images/").skip(1).filter_map(|rest| rest.split(')').next()) {
        assert!(desk.read(plot).contains("</svg>"), "{plot}");
    }
}

#[test]
fn the_readme_shows_the_example_that_is_compiled() {
    let example = include_str!("../../examples/pathways.rs");
    assert!(include_str!("../../README.md").contains(&example[example.find("use ").unwrap()..]));
}
