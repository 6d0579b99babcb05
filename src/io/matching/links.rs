//! Collects the edges whose ends the data has.

use std::collections::BTreeSet;

use super::members::MemberLookup;
use crate::io::input::limits;
use crate::io::message::{Parsed, count, show, show_some};

pub type Edge = (usize, usize, f64);

pub(super) struct Edges<'a> {
    members: MemberLookup<'a>,
    kept: Vec<Edge>,
    dropped: usize,
    unknown: BTreeSet<String>,
}

impl<'a> Edges<'a> {
    pub fn new(members: MemberLookup<'a>) -> Self {
        Self { members, kept: Vec::new(), dropped: 0, unknown: BTreeSet::new() }
    }

    /// An end that stands for several features joins them all. `place` says where each end is.
    pub fn add(
        &mut self,
        ends: [&str; 2],
        weight: f64,
        place: impl Fn(usize) -> String,
    ) -> Parsed<()> {
        let mut find = |end: usize| {
            let name = ends[end];
            let found = self.members.find(name).map_err(|why| format!("{}: {why}", place(end)))?;
            if found.is_empty() && self.members.are_numbers() {
                let (place, node, expected) = (place(end), show(name), self.members.expected());
                return Err(format!("{place}: the node {node} is not in the data: {expected}"));
            }
            if found.is_empty() && !self.unknown.contains(name) {
                self.unknown.insert(name.into());
            }
            Ok(found)
        };
        let (from, to) = (find(0)?, find(1)?);
        self.dropped += usize::from(from.is_empty() || to.is_empty());
        // A loop must not join the copies of its node.
        let to = if from == to { &[][..] } else { &to[..] };
        let loops = from
            .iter()
            .filter(|_| to.is_empty() && !self.unknown.contains(ends[1]))
            .map(|&at| (at, at, weight));
        let pairs = from.iter().flat_map(|&from| to.iter().map(move |&to| (from, to, weight)));
        pairs.chain(loops).try_for_each(|edge| limits::push(&mut self.kept, edge))
    }

    pub fn finish(self, notes: &mut Vec<String>) -> Parsed<Vec<Edge>> {
        if self.dropped > 0 {
            let (edges, nodes) = (count(self.dropped, "edge"), count(self.unknown.len(), "node"));
            let some = show_some(&Vec::from_iter(self.unknown));
            if self.kept.iter().all(|edge| edge.0 == edge.1) {
                return Err(format!(
                    "none of its edges has both ends in the data, which lacks {some}: {}",
                    self.members.expected()
                ));
            }
            notes.push(format!("dropped {edges} to {nodes} that the data lacks ({some})"));
        }
        Ok(self.kept)
    }
}
