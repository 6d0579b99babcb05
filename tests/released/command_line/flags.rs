//! Subcommands and flags, with their defaults and possible values.

use super::{check, output, parse};

/// What a help page says, in the words of `flags.txt`.
fn facts(help: &str) -> Vec<String> {
    // An entry starts near the margin, and its description may wrap onto lines further in.
    // Two spaces separate usage and description, also where that starts on a new line.
    let mut entries: Vec<String> = Vec::new();
    for line in help.lines().filter(|line| line.starts_with("  ")) {
        match entries.last_mut() {
            Some(entry) if line.starts_with("       ") => *entry += &format!(" {}", line.trim()),
            _ => entries.push(format!("{} ", line.trim())),
        }
    }
    entries.iter().flat_map(|entry| entry_facts(entry)).collect()
}

fn entry_facts(entry: &str) -> Vec<String> {
    let (usage, description) = entry.split_once("  ").unwrap_or((entry, ""));
    let description = description.split_whitespace().collect::<Vec<_>>().join(" ");
    let note = |title: &str| Some(description.split_once(title)?.1.split_once(']')?.0);
    let list = |title| note(title).into_iter().flat_map(|items| items.split(", "));
    // A value that has become optional can still be given.
    let usage = usage.replace(" [<", " <");
    let (names, takes_value) =
        usage.split_once(" <").map_or((&usage[..], false), |(n, _)| (n, true));
    let mut facts = Vec::new();
    // A flag that is renamed still works if its old name is an alias.
    for name in names.split(", ").chain(list("[aliases: ")).chain(list("[alias: ")).map(str::trim) {
        facts.push(if takes_value { format!("{name} VALUE") } else { name.into() });
        // An explanation may follow the default.
        let default = list("[default: ").next().and_then(|text| text.split(';').next());
        facts.extend(default.map(|value| format!("{name} default: {value}")));
        // Values that have descriptions of their own are listed as "- value: description".
        let described =
            description.split(" - ").skip(1).filter_map(|item| item.split([':', ' ']).next());
        let values = list("[possible values: ").chain(described);
        facts.extend(values.map(|value| format!("{name} may be: {value}")));
    }
    facts
}

#[test]
fn the_help_shows_every_released_flag_default_and_value() {
    check(include_str!("flags.txt"), facts, |facts, line| facts.iter().any(|fact| fact == line));
}

#[test]
fn the_released_arguments_that_the_help_does_not_list_are_accepted() {
    for (command, lines) in parse(include_str!("unlisted.txt")) {
        for arguments in lines {
            // Arguments are parsed in order, so the help appears only if those before it are sound.
            assert!(output(&format!("{command} {arguments} --help")).contains("Usage:"));
        }
    }
}
