//! Lists of names, as options give them.

use crate::io::formats::delimited::records::Fields;

/// The names between commas, unless the whole is a name itself. One may be quoted as in CSV.
pub fn listed(list: &str, is_name: impl Fn(&str) -> bool) -> Vec<String> {
    if is_name(list) { vec![list.into()] } else { parts(list) }
}

pub fn parts(list: &str) -> Vec<String> {
    Fields::new(list, b',').map(String::from).collect()
}

/// The reverse.
pub fn joined(names: &[String]) -> String {
    Vec::from_iter(names.iter().map(|name| format!("\"{}\"", name.replace('"', "\"\"")))).join(",")
}
