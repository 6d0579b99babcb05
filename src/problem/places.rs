//! Where each row stands in the user's file, for messages.

/// The default knows only a row's position.
#[derive(Clone, Debug, Default)]
pub(crate) struct Places {
    pub file: String,
    /// What the numbers count: lines, rows or columns.
    pub unit: &'static str,
    /// Each is empty, or has one for each row.
    pub numbers: Vec<usize>,
    pub ids: Vec<String>,
}

impl Places {
    pub fn of(&self, row: usize) -> String {
        let Some(number) = self.numbers.get(row) else {
            return format!("row {} (counting from 1)", row + 1);
        };
        let id = self.ids.get(row).map_or(String::new(), |id| format!(" ({id:?})"));
        format!("{} {number}{id} of {}", self.unit, self.file)
    }
}
