//! Pairs the rows of X with those of another file: by a key that both have, or else by position.

use std::path::PathBuf;

use super::key::{Holds, Index, Key, canonical};
use super::prefix;
use crate::error::{Error, Result};
use crate::io::data::missing::{self, Missing};
use crate::io::data::names::{same, suggests_ids};
use crate::io::message::{count, show, show_some};
use crate::parameter::{DROP, ID, ID_PREFIX};

/// In fewer rows than this, two columns of whole numbers are often the same by chance.
const MIN_ROWS: usize = 5;
/// Columns that nothing else relates are one key if they differ in at most one row of this many.
const ABSENT_ONE_IN: usize = 10;
/// The same where both look like ids.
const ABSENT_ONE_IN_OF_IDS: usize = 4;

/// The rows of one file.
#[derive(Clone, Debug, Default)]
pub struct Rows<'a> {
    pub path: PathBuf,
    pub count: usize,
    pub keys: Vec<Key<'a>>,
    /// How many characters of an id the user wants compared.
    pub prefix: Option<usize>,
    /// If a subject's row stands for each of its intervals, the row of the file that each came from.
    pub sources: Option<Vec<usize>>,
}

/// What speaks for two columns being one key, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    /// Both only number their rows, as they would after being sorted apart.
    Counting,
    Values,
    Title,
    /// They are text, or both files have them as row names.
    Names,
    Chosen,
}

/// Two columns that may be one key, by their places among their files' keys.
#[derive(Clone)]
pub struct Match {
    pub keys: [usize; 2],
    /// For each row of X, that of the other file.
    pub order: Vec<Option<usize>>,
    evidence: Evidence,
    /// How many characters were compared, unless all were.
    prefix: Option<usize>,
}

impl Match {
    fn found(&self) -> usize {
        self.order.iter().flatten().count()
    }

    pub fn is_in_order(&self) -> bool {
        self.order.iter().zip(0..).all(|(&row, own)| row == Some(own))
    }
}

fn have_one_title(a: &Key, b: &Key) -> bool {
    !a.title.is_empty() && same(&a.title, &b.title)
}

/// How a message calls a key.
fn name(key: &Key) -> String {
    if key.title.is_empty() {
        "the row names".into()
    } else {
        format!("the column {}", show(&key.title))
    }
}

/// The evidence for two columns if their values agree, and how many of X's rows may then lack a partner.
fn relation(a: &Key, b: &Key) -> Option<(Evidence, usize)> {
    let (n, is_chosen) = (a.cells.len(), a.is_chosen || b.is_chosen);
    let may_be_ids = |key: &Key| {
        matches!(key.holds, Holds::Text | Holds::WholeNumbers) || a.is_evident() || b.is_evident()
    };
    if [a, b].iter().any(|key| key.holds == Holds::Repeats || !may_be_ids(key)) {
        return None;
    }
    if a.is_default() || b.is_default() {
        let is_comparable = ((a.is_names && b.is_names) || is_chosen) && n == b.cells.len();
        return is_comparable.then_some((Evidence::Counting, 0));
    }
    if a.is_chosen && b.is_chosen {
        return Some((Evidence::Chosen, n));
    }
    if let Some((from, other)) = a.counts_from.zip(b.counts_from) {
        let is_comparable = from == other && (have_one_title(a, b) || n == b.cells.len());
        return is_comparable.then_some((Evidence::Counting, n));
    }
    let are_text = a.holds == Holds::Text && b.holds == Holds::Text;
    let evidence = match () {
        () if are_text || (a.is_names && b.is_names) => Evidence::Names,
        () if have_one_title(a, b) => Evidence::Title,
        () => Evidence::Values,
    };
    let are_ids = (a.is_evident() || (a.seems_ids && a.holds == Holds::Text)) && b.is_evident();
    let most_absent = match () {
        () if have_one_title(a, b) && a.seems_ids && b.seems_ids => n,
        () if a.counts_from.or(b.counts_from).is_some() && evidence != Evidence::Values => n / 2,
        () if a.counts_from.or(b.counts_from).is_none() && are_ids => n,
        () if evidence != Evidence::Values
            || (a.is_evident() && b.seems_ids)
            || (b.is_evident() && a.seems_ids) =>
        {
            n / 2
        }
        () if a.seems_ids && b.seems_ids => n / ABSENT_ONE_IN_OF_IDS,
        () if n >= MIN_ROWS || a.is_evident() || b.is_evident() => n / ABSENT_ONE_IN,
        () => return None,
    };
    Some((evidence, most_absent))
}

impl Rows<'_> {
    pub fn into_owned(self) -> Rows<'static> {
        Rows { keys: self.keys.into_iter().map(Key::into_owned).collect(), ..self }
    }

    fn fault(&self, message: String) -> Error {
        Error::file(&self.path, message)
    }

    /// Every pair of columns that may be one key, with the likeliest first.
    pub fn matches(&self, other: &Rows) -> Vec<Match> {
        let mut matches = Vec::new();
        for (at, b) in other.keys.iter().enumerate() {
            let mut index = None;
            matches.extend(self.keys.iter().enumerate().filter_map(|(own, a)| {
                let (evidence, most_absent) = relation(a, b)?;
                let prefix = prefix::length(a, b, self.prefix);
                let order = match prefix {
                    None => index.get_or_insert_with(|| Index::new(b)).rows_of(a, most_absent),
                    _ => Index::new(&prefix::cut(b, prefix))
                        .rows_of(&prefix::cut(a, prefix), most_absent),
                }?;
                Some(Match { keys: [own, at], order, evidence, prefix })
            }));
        }
        // A table of samples has their patients' ids too.
        let whole = matches
            .iter()
            .filter(|own| own.prefix.is_none() && own.evidence >= Evidence::Names)
            .map(Match::found)
            .max();
        matches.retain(|own| {
            own.prefix.is_none()
                || self.prefix.is_some()
                || whole.is_none_or(|most| own.found() > most)
        });
        matches.sort_by_cached_key(|found| {
            let (a, b) = (&self.keys[found.keys[0]], &other.keys[found.keys[1]]);
            std::cmp::Reverse((
                found.found() > 0,
                found.evidence,
                found.found(),
                a.is_evident(),
                b.is_evident(),
            ))
        });
        // Ids may be 1, 2, 3, and a shared covariate that agrees with them is then no key.
        let is_titled = |found: &Match| {
            found.evidence == Evidence::Counting && !self.keys[found.keys[0]].title.is_empty()
        };
        if let Some(at) =
            matches.iter().position(|found| is_titled(found) && found.order == matches[0].order)
            && !self.keys[matches[0].keys[0]].is_evident()
        {
            matches[..=at].rotate_right(1);
        }
        matches
    }

    /// `None` if the rows pair by position. `advice` ends the error for a file of the wrong length.
    pub fn pair(
        &self,
        other: &Rows,
        choice: Missing,
        advice: &str,
        notes: &mut Vec<String>,
    ) -> Result<Option<Match>> {
        let matches = if self.path == other.path { Vec::new() } else { self.matches(other) };
        let best = matches.first();
        if best.is_none_or(|best| best.evidence == Evidence::Counting && best.is_in_order()) {
            self.check_order(other)?;
        }
        let Some(best) = best else {
            if other.count != self.count {
                let (values, rows) = (count(other.count, "value"), count(self.count, "row"));
                return Err(other.fault(format!("it has {values} for {rows}{advice}")));
            }
            notes.extend(self.note_of_position(other));
            return Ok(None);
        };
        self.check_doubt(other, best, &matches[1..], notes)?;
        self.check_ids(other, best, choice, advice, notes)?;
        Ok(Some(best.clone()))
    }

    fn note_of_position(&self, other: &Rows) -> Option<String> {
        let mut ids = [other, self]
            .into_iter()
            .filter_map(|rows| Some((&rows.path, rows.keys.iter().find(|key| key.seems_ids)?)));
        let (path, key) = ids.next().filter(|_| self.path != other.path)?;
        Some(format!(
            "its rows are paired with the data's by position, though {} of {} may be ids; to pair by them, give both files \
             that column",
            name(key),
            path.display()
        ))
    }

    /// Rows that pair by position must agree in every column that both files have.
    fn check_order(&self, other: &Rows) -> Result<()> {
        let spelled = |key: &Key| Vec::from_iter(key.cells.iter().map(|cell| canonical(cell)));
        let sorted = |mut cells: Vec<String>| {
            cells.sort_unstable();
            cells
        };
        for (a, b) in self.keys.iter().flat_map(|a| other.keys.iter().map(move |b| (a, b))) {
            let are_fractions = a.holds == Holds::Fractions && b.holds == Holds::Fractions;
            let Some((own, theirs)) = (have_one_title(a, b)
                || are_fractions
                || (suggests_ids(&a.title) && suggests_ids(&b.title)))
            .then(|| (spelled(a), spelled(b))) else {
                continue;
            };
            if own != theirs && sorted(own) == sorted(theirs) {
                return Err(other.fault(format!(
                    "{} holds the same values as {} of {}, in another order; put the rows in one order, or name a column \
                     of ids with {ID}",
                    name(b),
                    name(a),
                    self.path.display()
                )));
            }
        }
        Ok(())
    }

    fn check_doubt(
        &self,
        other: &Rows,
        best: &Match,
        rest: &[Match],
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let (a, b, path) =
            (&self.keys[best.keys[0]], &other.keys[best.keys[1]], self.path.display());
        let is_rival = |found: &&Match| {
            found.evidence >= best.evidence.min(Evidence::Title)
                && found.found() == best.found()
                && found.order != best.order
        };
        if let Some(rival) = rest.iter().find(is_rival) {
            let [first, second] = [best, rival].map(|found| {
                format!(
                    "{} with {}",
                    name(&other.keys[found.keys[1]]),
                    name(&self.keys[found.keys[0]])
                )
            });
            return Err(other.fault(format!(
                "its rows pair with those of {path} in two ways, {first} or {second}; name the ids with {ID}"
            )));
        }
        let (theirs, own) = (name(b), name(a));
        // Any small numbers are among those of a longer list.
        if best.evidence == Evidence::Values && !a.is_evident() && other.count != self.count {
            return Err(other.fault(format!(
                "{theirs} may hold the same ids as {own} of {path}; if so, give both one title and name it with {ID}"
            )));
        }
        let is_numbering = best.evidence == Evidence::Counting && !best.is_in_order();
        if is_numbering && !a.is_chosen && !b.is_chosen {
            notes.push(format!(
                "its rows are paired by {theirs} and {own} of {path}; if one of those only counts the rows, remove it"
            ));
        }
        Ok(())
    }

    pub fn check_unique(&self, key: &Key) -> Result<()> {
        let Some((first, second)) = key.repeat() else { return Ok(()) };
        let (column, id, first, second) =
            (name(key), show(&key.cells[first]), first + 1, second + 1);
        Err(self.fault(format!(
            "{column} has {id} in rows {first} and {second} of the data; make the ids unique, or name others with {ID}"
        )))
    }

    fn check_samples(&self, key: &Key, other: &Key, length: usize) -> Result<()> {
        let Some((first, second)) = prefix::clash(key, other, length) else { return Ok(()) };
        let (first, second) = (show(&key.cells[first]), show(&key.cells[second]));
        Err(self.fault(format!(
            "it has several samples of one patient: {first} and {second} share their first {length} characters; keep one \
             for each, such as the primary tumour, and remove the others or name their columns in {DROP}"
        )))
    }

    fn check_ids(
        &self,
        other: &Rows,
        best: &Match,
        choice: Missing,
        advice: &str,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let (a, b) = (&self.keys[best.keys[0]], &other.keys[best.keys[1]]);
        self.check_unique(a)?;
        other.check_unique(b)?;
        if let Some(length) = best.prefix {
            self.check_samples(a, b, length)?;
            other.check_samples(b, a, length)?;
            notes.extend(self.prefix.is_none().then(|| {
                format!("its rows are paired by the first {length} characters of the barcodes")
            }));
        }
        let absent = Vec::from_iter(
            a.cells.iter().zip(&best.order).filter(|pair| pair.1.is_none()).map(|pair| pair.0),
        );
        if absent.len() == self.count || (!absent.is_empty() && choice == Missing::Error) {
            let (rows, some, own) =
                (count(absent.len(), "row"), show_some(&absent), show_some(&b.cells));
            let remedy = match absent.len() == self.count {
                true => match prefix::suggested(a, b) {
                    Some(length) => {
                        format!("; to pair ids by how they begin, set {ID_PREFIX} to {length}")
                    }
                    None => {
                        format!("; spell the ids alike, or name their column with {ID}{advice}")
                    }
                },
                false => {
                    format!(
                        "; add those rows, name other ids with {ID} or a column that is no sample in {DROP}{}",
                        missing::remedy(true)
                    )
                }
            };
            return Err(other.fault(format!(
                "it has no value for {rows} of {}: {some}; the names in it are {own}{remedy}",
                self.path.display()
            )));
        }
        let mut is_unused = vec![true; other.count];
        best.order.iter().flatten().for_each(|&row| is_unused[row] = false);
        let unused =
            Vec::from_iter(b.cells.iter().zip(is_unused).filter(|pair| pair.1).map(|pair| pair.0));
        if !unused.is_empty() {
            let (values, some) = (count(unused.len(), "value"), show_some(&unused));
            notes.push(format!("left out {values} for which the data has no row: {some}"));
        }
        Ok(())
    }
}
