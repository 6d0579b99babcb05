//! A job's penalties, as plain values on columns that have been found.

use serde::{Deserialize, Serialize};
use sprs::CsMat;

use super::optional::with;
use crate::io::Dataset;
use crate::parameter::{POSITIONS_BY_NAME, TREND};
use crate::{Error, Groups, Penalty, Result};

/// Steps are uneven if one is this many times another. Calendar months stay below it.
const UNEVEN: f64 = 1.15;

/// The arguments of the [`Penalty`] of the same name. Columns count from 0.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[expect(missing_docs, reason = "those of `Penalty` apply")]
pub enum PenaltyOptions {
    L1 {
        feature_weights: Option<Vec<f64>>,
    },
    Multitask,
    Groups(GroupOptions),
    LatentGroups(GroupOptions),
    Graph {
        edges: Vec<(usize, usize, f64)>,
        /// The column and weight of each edge to a factor's baseline.
        #[serde(default)]
        to_baselines: Vec<(usize, f64)>,
    },
    Chain,
    Trend {
        order: usize,
        positions: Option<Vec<f64>>,
    },
    Grid {
        shape: Vec<usize>,
        isotropic: bool,
    },
    /// In compressed rows.
    Matrix {
        shape: (usize, usize),
        starts: Vec<usize>,
        indices: Vec<usize>,
        values: Vec<f64>,
    },
    /// Without a shape, [`Penalty::reduced_rank`].
    Nuclear {
        shape: Option<(usize, usize)>,
    },
}

/// The arguments of [`Groups`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GroupOptions {
    pub(crate) groups: Vec<(String, Vec<usize>)>,
    pub(crate) group_weights: Option<Vec<f64>>,
    pub(crate) norm: Option<f64>,
    #[serde(default)]
    pub(crate) standardize: bool,
}

impl From<GroupOptions> for Groups {
    fn from(term: GroupOptions) -> Self {
        let groups = Self::new(term.groups).standardize(term.standardize);
        with(with(groups, term.group_weights, Self::weights), term.norm, Self::norm)
    }
}

impl PenaltyOptions {
    /// What results call its weight.
    pub(super) fn weight_name(&self) -> &'static str {
        match self {
            Self::L1 { .. } => "l1_weight",
            Self::Multitask => "multitask_weight",
            Self::Groups(_) => "groups_weight",
            Self::LatentGroups(_) => "latent_groups_weight",
            Self::Graph { .. } => "graph_weight",
            Self::Chain => "chain_weight",
            Self::Trend { .. } => "trend_weight",
            Self::Grid { .. } => "grid_weight",
            Self::Matrix { .. } => "matrix_weight",
            Self::Nuclear { .. } => "nuclear_weight",
        }
    }

    pub(super) fn into_penalty(self) -> Result<Penalty> {
        Ok(match self {
            Self::L1 { feature_weights } => {
                feature_weights.map_or_else(Penalty::l1, Penalty::weighted_l1)
            }
            Self::Multitask => Penalty::multitask(),
            Self::Groups(groups) => Penalty::groups(groups),
            Self::LatentGroups(groups) => Penalty::latent_groups(groups),
            Self::Graph { edges, to_baselines } => {
                Penalty::graph_with_baselines(edges, to_baselines)
            }
            Self::Chain => Penalty::trend(0),
            Self::Trend { order, positions: None } => Penalty::trend(order),
            Self::Trend { order, positions: Some(all) } => Penalty::trend_at(order, all),
            Self::Grid { shape, isotropic: false } => Penalty::grid(&shape),
            Self::Grid { shape, isotropic: true } => Penalty::isotropic_grid(&shape),
            Self::Matrix { shape, starts, indices, values } => {
                let matrix = CsMat::try_new(shape, starts, indices, values).map_err(|why| {
                    Error::input(format!("the penalty matrix is damaged: {}", why.3))
                })?;
                Penalty::matrix(matrix.view())
            }
            Self::Nuclear { shape: None } => Penalty::reduced_rank(),
            Self::Nuclear { shape: Some((height, width)) } => Penalty::nuclear(height, width),
        })
    }

    /// For a trend without positions, whose features are named by uneven ones.
    pub(super) fn warning(&self, data: &Dataset) -> Option<String> {
        let Self::Trend { order: 1.., positions: None } = self else { return None };
        let positions = data.positions_from_names().ok()?;
        let direction = (positions.last()? - positions.first()?).signum();
        let steps = positions.windows(2).map(|pair| direction * (pair[1] - pair[0]));
        let (least, most) = (steps.clone().reduce(f64::min)?, steps.reduce(f64::max)?);
        (least > 0.0 && most > UNEVEN * least).then(|| {
            format!(
                "the features' names are unevenly spaced, but {TREND} takes them as evenly spaced; \
                 add {POSITIONS_BY_NAME} to use them"
            )
        })
    }
}
