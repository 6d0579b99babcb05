//! Opens X and y, which may be two sheets of one workbook.

use super::data::names::{folded, same};
use super::formats::source::Source;
use super::matching::list;
use super::message::{show, show_some};
use super::reader::Reader;
use crate::error::{Error, Result};
use crate::parameter::SHEET;

impl Reader {
    pub(super) fn open_x_and_y(&self, warnings: &mut Vec<String>) -> Result<[Option<Source>; 2]> {
        let open = |path: &Option<_>, sheet: Option<&str>, warnings: &mut Vec<String>| {
            path.as_deref().map(|path| Source::open(path, sheet, warnings)).transpose()
        };
        let (mut notes, whole) = (Vec::new(), self.sheet.as_deref());
        let (mut x, mut of_y) = (open(&self.x, whole, &mut notes)?, self.sheet.clone());
        let is_sheet = |name: &str| x.iter().flat_map(|x| &x.sheets).any(|own| same(own, name));
        let listed = whole.map(|names| list::listed(names, is_sheet)).unwrap_or_default();
        if let [first, second] = &listed[..]
            && is_sheet(first)
        {
            notes.clear();
            (x, of_y) = (open(&self.x, Some(first), &mut notes)?, Some(second.clone()));
        }
        let book = x.as_ref().filter(|x| self.x == self.y && x.sheets.len() > 1);
        if let Some(book) = book.filter(|book| whole.is_none() && !self.has_y(book)) {
            let [first, second] = &book.sheets[..] else {
                let sheets = show_some(&book.sheets);
                return Err(Error::file(
                    &book.path,
                    format!(
                        "it has the sheets {sheets}; name X's and y's in {SHEET}, with a comma between them"
                    ),
                ));
            };
            let (file, first, name) = (book.path.display(), show(first), show(second));
            notes = vec![format!(
                "{file}: read X from the sheet {first} and y from {name}; {SHEET} chooses others"
            )];
            of_y = Some(second.clone());
        }
        warnings.append(&mut notes);
        let mut y = open(&self.y, of_y.as_deref(), warnings)?;
        // A path tells one table from another.
        if let Some((y, _)) = y.as_mut().zip(book).filter(|(y, x)| y.sheet != x.sheet) {
            y.path.as_mut_os_string().push(format!(" [{}]", y.sheets[y.sheet]));
        }
        Ok([x, y])
    }

    /// Whether this sheet, in which all text is quoted, has the titles of y.
    fn has_y(&self, sheet: &Source) -> bool {
        let (text, y) =
            (sheet.table().map_or(String::new(), |text| folded(text.body)), self.response());
        let has = |title: &str| text.contains(&format!("\"{}\"", folded(title)));
        y.has_titles() && (y.names.is_some_and(has) || y.required().iter().all(|title| has(title)))
    }
}
