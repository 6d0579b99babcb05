//! The keys of the JSON output and of the model file, and the headers of the CSV outputs.

use serde_json::Value;

use super::check;

/// The values at a path such as `.fits[].gap`, or `None` if any object on the way lacks its key.
fn values_at<'a>(root: &'a Value, path: &str) -> Option<Vec<&'a Value>> {
    let mut values = vec![root];
    for step in path.replace("[]", ".[]").split('.').skip(1) {
        let children = |value: &'a Value| match step {
            "[]" => Some(value.as_array()?.iter().collect()),
            key => Some(vec![value.get(key)?]),
        };
        values = values.into_iter().map(children).collect::<Option<Vec<_>>>()?.concat();
    }
    Some(values)
}

fn has_key(root: &Value, line: &str) -> bool {
    let (path, kind) = line.split_once(' ').unwrap();
    let is_kind = match kind {
        "object" => Value::is_object,
        "array" => Value::is_array,
        "string" => Value::is_string,
        "boolean" => Value::is_boolean,
        "integer" => Value::is_u64,
        "number" => Value::is_number,
        "nullable" => |_: &Value| true,
        _ => panic!("{kind} is not a type"),
    };
    values_at(root, path).is_some_and(|all| !all.is_empty() && all.into_iter().all(is_kind))
}

#[test]
fn every_released_json_key_has_its_type() {
    for list in [include_str!("json.txt"), include_str!("model.txt")] {
        check(list, |text| serde_json::from_str(text).unwrap(), has_key);
    }
}

#[test]
fn every_released_csv_column_is_in_its_place() {
    let header = |text: &str| format!("{},", text.lines().next().unwrap());
    check(include_str!("csv.txt"), header, |found, line| found.starts_with(&format!("{line},")));
}
