//! Finds the features that a file of groups or edges refers to, by name or by column number.

use std::collections::HashSet;

use super::lookup::Lookup;
use crate::io::data::names::numbered_from;
use crate::io::input::number;
use crate::io::message::{Parsed, show, show_some};
use crate::parameter::{INDEX_BASE, INDEX_BASE_0, INDEX_BASE_1};

/// Numbers are not those of columns if more than one in this many is too large for that.
const BEYOND_ONE_IN: usize = 10;
/// So many members show which kind of name a file uses.
const SAMPLE: usize = 100_000;

/// Everything that features may be called.
pub struct Features<'a> {
    names: Lookup<'a>,
    /// The title of each one's column in the file, which a factor's features share, as do copies. It may be empty.
    titles: Lookup<'a>,
    /// Each column that describes them, such as gene symbols beside ids.
    annotations: Vec<Lookup<'a>>,
    /// Further names of a graph's nodes, and the node of each.
    levels: Option<(Lookup<'a>, &'a [usize])>,
    /// The names of genes, the places of each one's variants, and the feature of the first variant.
    genes: Option<(Lookup<'a>, &'a [Vec<usize>], usize)>,
    /// Whether their names came from the file.
    are_named: bool,
    index_base: Option<u8>,
}

impl<'a> Features<'a> {
    pub fn new(
        names: &'a [String],
        titles: &'a [String],
        annotations: &'a [Vec<String>],
        are_named: bool,
        index_base: Option<u8>,
    ) -> Self {
        let annotations = annotations.iter().map(|own| Lookup::new(own)).collect();
        Self {
            names: Lookup::new(names),
            titles: Lookup::new(titles),
            annotations,
            levels: None,
            genes: None,
            are_named,
            index_base,
        }
    }

    pub fn with_levels(self, names: &'a [String], nodes: &'a [usize]) -> Self {
        Self { levels: Some((Lookup::new(names), nodes)), ..self }
    }

    pub fn with_genes(self, names: &'a [String], variants: &'a [Vec<usize>], first: usize) -> Self {
        Self { genes: Some((Lookup::new(names), variants, first)), ..self }
    }

    fn gene(&self, name: &str) -> Option<impl Iterator<Item = usize>> {
        let (names, variants, first) = self.genes.as_ref()?;
        Some(variants[names.find(name).ok()??].iter().map(move |at| first + at))
    }

    /// For members of which few are genes or features, though there are genes.
    pub fn doubt_of_genes<S: AsRef<str>>(&self, members: &[S]) -> Option<String> {
        let (names, distinct) = (
            self.genes.as_ref()?.0.names(),
            HashSet::<&str>::from_iter(members.iter().map(S::as_ref)),
        );
        let known = distinct.iter().filter(|name| self.is_own(name)).count();
        (2 * known < distinct.len()).then(|| {
            format!("only {known} of its {} members are among the genes, which are {}; both files need one kind of id", distinct.len(), show_some(names))
        })
    }

    fn level(&self, name: &str) -> Option<usize> {
        let (names, nodes) = self.levels.as_ref()?;
        if let [only] = names.find_copies(name).ok()?[..] { Some(nodes[only]) } else { None }
    }

    pub fn names(&self) -> &'a [String] {
        self.names.names()
    }

    fn is_own(&self, name: &str) -> bool {
        self.names.contains(name)
            || self.titles.contains(name)
            || self.level(name).is_some()
            || self.gene(name).is_some()
    }

    /// Whether it could be a name of any kind.
    pub fn contains(&self, name: &str) -> bool {
        let name = without_taxon(name);
        self.is_own(name)
            || (number::is_word(name) && self.annotations.iter().any(|own| own.contains(name)))
    }
}

/// STRING writes a protein as `9606.ENSP00000269305`.
fn without_taxon(name: &str) -> &str {
    let is_prefix =
        |(taxon, id): &(&str, &str)| taxon.parse::<u32>().is_ok() && id.starts_with("ENS");
    name.split_once('.').filter(is_prefix).map_or(name, |(_, id)| id)
}

#[derive(Clone, Copy)]
enum Naming {
    Names,
    /// By this one of the annotations, and else by name.
    Annotation(usize),
    /// They count from this.
    Numbers(usize),
}

/// Turns the members of a groups or edges file into columns.
pub struct MemberLookup<'a> {
    features: &'a Features<'a>,
    naming: Naming,
    /// Whether they are numbers, but not those of columns.
    are_ids: bool,
}

impl<'a> MemberLookup<'a> {
    /// Decides between names and numbers for the whole file, so that a gene called `7` is never
    /// taken for a column.
    pub fn new<S: AsRef<str>>(
        features: &'a Features<'a>,
        members: impl Iterator<Item = S> + Clone,
    ) -> Parsed<Self> {
        let (names, index_base) = (features.names(), features.index_base);
        let by_name = |are_ids| {
            let known = |is_known: &dyn Fn(&str) -> bool| {
                members
                    .clone()
                    .take(SAMPLE)
                    .filter(|member| is_known(without_taxon(member.as_ref())))
                    .count()
            };
            let each = features.annotations.iter().map(|own| known(&|member| own.contains(member)));
            let best = each.enumerate().max_by_key(|&(at, count)| (count, std::cmp::Reverse(at)));
            let best = best.filter(|&(_, count)| count > known(&|member| features.is_own(member)));
            Ok(Self {
                features,
                naming: best.map_or(Naming::Names, |(at, _)| Naming::Annotation(at)),
                are_ids,
            })
        };
        // Entrez's ids of genes are numbers.
        if features.genes.is_some() && index_base.is_none() {
            return by_name(false);
        }
        let p = names.len();
        // Whether any member is 0, is p, or is also a feature's name, and how many are above p.
        let (mut zero, mut last, mut named, mut beyond, mut all) = (false, false, false, 0, 0);
        let mut largest = 0;
        let numeric_names = names.iter().any(|name| number::index(name).is_some());
        for member in members.clone() {
            let Some(number) = number::index(member.as_ref()) else { return by_name(false) };
            all += 1;
            zero |= number == 0;
            last |= number == p;
            beyond += usize::from(number > p);
            largest = largest.max(number);
            named = named || (numeric_names && features.names.has_exactly(member.as_ref()));
        }
        let counter = numbered_from(names);
        if all == 0 || (named && counter.is_none() && (index_base.is_none() || beyond > 0)) {
            return by_name(false);
        }
        let has_names = features.are_named && counter.is_none();
        if has_names
            && !zero
            && (beyond == all
                || (index_base.is_none()
                    && beyond > if last { all / BEYOND_ONE_IN } else { 0 }
                    && largest > 2 * p))
        {
            return by_name(true);
        }
        let base = match (index_base, zero, last) {
            (Some(1), true, _) => {
                return Err(format!("it has a column number 0, but {INDEX_BASE} is 1"));
            }
            (Some(base), ..) => base.into(),
            (None, true, false) => 0,
            (None, false, true) => 1,
            (None, true, true) => {
                return Err(format!(
                    "its column numbers include both 0 and {p}, but there are only {p} features; \
                     check that it belongs to this data"
                ));
            }
            (None, false, false) => counter.ok_or_else(|| {
                let doubt = match has_names {
                    true => format!("it has numbers where the features have names such as {}; translate ids to those, or for positions", show(&names[0])),
                    false => format!("its column numbers include neither 0 nor {p}, so"),
                };
                doubt + &format!(" say where they begin with {INDEX_BASE_0} or {INDEX_BASE_1}")
            })?,
        };
        Ok(Self { features, naming: Naming::Numbers(base), are_ids: false })
    }

    pub fn are_numbers(&self) -> bool {
        matches!(self.naming, Naming::Numbers(_))
    }

    /// Its ascending columns. A factor has several, as has a repeated name.
    pub fn find(&self, member: &str) -> Parsed<Vec<usize>> {
        let Features { names, titles, annotations, .. } = self.features;
        let annotation = match self.naming {
            Naming::Numbers(base) => {
                let column = number::index(member).and_then(|number| number.checked_sub(base));
                return Ok(Vec::from_iter(column.filter(|&column| column < names.names().len())));
            }
            Naming::Annotation(at) => {
                annotations.get(at).filter(|_| !number::is_placeholder(member))
            }
            Naming::Names => None,
        };
        let lookups = annotation.into_iter().chain([titles, names]);
        let mut each = [member, without_taxon(member)]
            .into_iter()
            .flat_map(|name| lookups.clone().map(move |own| own.find_copies(name)));
        each.find(|found| !found.as_ref().is_ok_and(Vec::is_empty)).unwrap_or_else(|| {
            Ok(self
                .features
                .level(member)
                .into_iter()
                .chain(self.features.gene(member).into_iter().flatten())
                .collect())
        })
    }

    /// What a member has to be, for messages.
    pub fn expected(&self) -> String {
        let names = self.features.names();
        match self.naming {
            Naming::Numbers(base) => {
                format!("numbers run from {base} to {}", names.len() + base - 1)
            }
            _ if self.are_ids => format!(
                "these look like numeric ids, such as Entrez's, but the features are {}; use a file with that kind of name",
                show_some(names)
            ),
            _ => match &self.features.genes {
                Some((genes, ..)) => format!(
                    "the genes are {}, and the features {}",
                    show_some(genes.names()),
                    show_some(names)
                ),
                None => format!("the features are {}", show_some(names)),
            },
        }
    }
}
