//! Lines up a vector with the features or groups that it belongs to.

use super::lookup::Lookup;
use crate::io::data::names;
use crate::io::data::vector::Vector;
use crate::io::message::{Parsed, count, show_some};

/// Puts the values in the order of `length` items, each a `noun`: by name if both sides have
/// names, else by position.
pub fn align(
    mut vector: Vector,
    length: usize,
    wanted: Option<&[String]>,
    noun: &str,
    notes: &mut Vec<String>,
) -> Parsed<Vector> {
    let found = vector.values.len();
    let mismatch = || format!("it has {} for {}", count(found, "value"), count(length, noun));
    let (Some(own), Some(wanted)) = (&vector.names, wanted) else {
        return if found == length { Ok(vector) } else { Err(mismatch()) };
    };
    if own == wanted {
        return Ok(vector);
    }
    let lookup = Lookup::new(own);
    let order = lookup.find_all(wanted, |missing| {
        let (missing, some, own) = (count(missing.len(), noun), show_some(missing), show_some(own));
        format!("it has no value for {missing}: {some}; the names in it are {own}")
    });
    // Names such as 0, 1, 2 are only row numbers, so they need not match the other side's.
    let counts = names::numbered_from(own).or(names::numbered_from(wanted)).is_some();
    let order = match order {
        _ if counts && found != length => return Err(mismatch()),
        Ok(order) => order,
        Err(_) if counts => {
            notes.push(format!(
                "its names differ from the data's, so {noun}s are matched by position"
            ));
            return Ok(vector);
        }
        Err(message) => return Err(message),
    };
    let unused = lookup.names_except(&order);
    if !unused.is_empty() {
        let (values, some) = (count(unused.len(), "value"), show_some(&unused));
        notes.push(format!("left out {values} for which the data has no {noun}: {some}"));
    }
    vector.pick(order.into_iter().map(Some));
    Ok(vector)
}
