//! The operators of a working set, over a copy of its columns on each GPU and, if need be, the host.

use std::sync::{Arc, OnceLock};

use super::Operator;
use super::on_gpus::Share;
use crate::backend::gpu::design::View;
use crate::error::Result;
use crate::problem::form::Restriction;
use crate::problem::linear::Linear;
use crate::storage::Matrix;
use crate::threads::for_each;
use crate::vector::gather;

/// Some features of a whole, which the host copies when it first needs them.
#[derive(Clone)]
pub(super) struct Selection {
    places: Vec<u32>,
    /// The fits of a working set share this copy.
    x: Arc<OnceLock<Arc<Matrix<'static>>>>,
    part: OnceLock<Linear<'static>>,
}

impl Selection {
    fn x(&self, whole: &Linear<'_>, memory: Option<Matrix<'static>>) -> &Arc<Matrix<'static>> {
        self.x.get_or_init(|| whole.copy_columns(&self.places, memory))
    }

    pub fn part(&self, whole: &Linear<'_>) -> &Linear<'static> {
        self.part.get_or_init(|| whole.select_with(&self.places, self.x(whole, None).clone()))
    }
}

impl Operator<'_> {
    /// The operators on what a restriction has `kept`, with one copy of the columns between them.
    /// On the CPU that overwrites an `earlier` selection's, since fresh pages cost more than it.
    pub fn select(
        operators: &[&Self],
        kept: &Restriction,
        earlier: Option<Self>,
    ) -> Result<Vec<Self>> {
        let (first, total) = (operators[0], kept.columns.len());
        let (features, places) = first.own_among(&kept.columns);
        let selection =
            Selection { places: places.clone(), x: Arc::default(), part: OnceLock::new() };
        if !first.placement.has_gpu() {
            let memory =
                earlier.and_then(|earlier| Arc::into_inner(earlier.selection?.x)?.into_inner());
            selection.x(&first.whole, memory.and_then(Arc::into_inner));
        }
        let uncopied = || first.whole.x.entries_in(first.whole.x.columns_among(&places));
        let entries = selection.x.get().map_or_else(uncopied, |copy| copy.entries());
        let entries = first.ranks.sum(Ok(vec![entries as f64]), 1)?[0];

        let designs = first.shares().iter().map(|Share { places: held, view }| {
            let found = (0..)
                .zip(&places)
                .filter_map(|(at, j)| Some((at, held.binary_search(j).ok()? as u32)));
            let (in_set, mut stored): (Vec<u32>, Vec<u32>) = found.unzip();
            stored.retain(|&j| (j as usize) < view.design.columns());
            let in_whole = gather(&places, &in_set);
            (view.design.select(&stored, &first.whole, &in_whole), in_set, in_whole)
        });
        let (designs, placement): (Vec<_>, _) = (designs.collect(), first.placement.restrict(kept));
        for_each(first.is_concurrent, operators, |a| {
            let shares = designs.iter().map(|(design, in_set, in_whole)| Share {
                view: View::new(design, a.part(), in_whole, &a.own_lengths()),
                places: in_set.clone(),
            });
            Ok(Self {
                whole: a.whole.clone(),
                selection: Some(selection.clone()),
                responses: a.responses,
                features: features.clone(),
                total,
                ranks: a.ranks.clone(),
                entries,
                lengths: gather(&a.lengths, &kept.columns),
                noise: gather(&a.noise, &kept.columns),
                placement: placement.clone(),
                room: a.room,
                is_concurrent: a.is_concurrent,
                views: OnceLock::from(Vec::from_iter(shares)),
                on_gpus: Arc::default(),
                interrupt: a.interrupt.clone(),
                picker: None,
                has_picked: Arc::default(),
                rounded: Arc::default(),
            })
        })
    }
}
