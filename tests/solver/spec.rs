//! A problem written out in full, from which come the library's problem and the references.

use proxsplit::ndarray::{Array1, Array2, Axis};
use proxsplit::sprs::CsMat;
use proxsplit::{Groups, Loss, LossScale, Penalty, Problem, ProblemBuilder, ProxBlock};
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

pub const LOSSES: [Loss; 6] =
    [Loss::Squared, Loss::Logistic, Loss::Hinge, Loss::Huber(0.5), Loss::Quantile(0.3), Loss::Sqrt];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    L1,
    Groups(f64),
    Latent(f64),
    Graph,
    SignedGraph,
    Trend(usize),
    UnevenTrend(usize),
    Grid,
    Isotropic,
    Matrix,
    General,
}

pub const KINDS: [Kind; 14] = [
    Kind::L1,
    Kind::Groups(2.0),
    Kind::Groups(1.5),
    Kind::Groups(f64::INFINITY),
    Kind::Latent(2.0),
    Kind::Latent(3.0),
    Kind::Graph,
    Kind::SignedGraph,
    Kind::Trend(0),
    Kind::Trend(1),
    Kind::Grid,
    Kind::Isotropic,
    Kind::Matrix,
    Kind::General,
];

pub type Row = Vec<(usize, f64)>;

/// `weight · ‖rows · β‖_q`; if latent, on a part of β of its own.
#[derive(Clone, Debug)]
pub struct Term {
    pub rows: Vec<Row>,
    pub q: f64,
    pub weight: f64,
    pub latent: bool,
}

#[derive(Clone, Debug)]
pub struct Spec {
    pub x: Array2<f64>,
    /// The same X, if the library should get it sparse.
    pub sparse: Option<CsMat<f64>>,
    pub signal: bool,
    pub y: Vec<f64>,
    pub weights: Vec<f64>,
    pub loss: Loss,
    pub scale: LossScale,
    pub intercept: bool,
    pub standardize: bool,
    pub ridge: f64,
    pub bounds: (f64, f64),
    pub penalties: Vec<Penalty>,
    pub terms: Vec<Term>,
}

pub fn norm(values: impl Iterator<Item = f64>, q: f64) -> f64 {
    if q.is_infinite() {
        values.fold(0.0, |most, v| v.abs().max(most))
    } else {
        values.map(|v| v.abs().powf(q)).sum::<f64>().powf(1.0 / q)
    }
}

/// Gives neighbouring columns this correlation.
pub fn correlated(mut spec: Spec, correlation: f64) -> Spec {
    for j in 1..spec.x.ncols() {
        let before = correlation * &spec.x.column(j - 1);
        let own = (1.0 - correlation * correlation).sqrt() * &spec.x.column(j);
        spec.x.column_mut(j).assign(&(before + own));
    }
    spec
}

fn to_sparse(rows: &[Row], columns: usize) -> CsMat<f64> {
    let mut dense = Array2::zeros((rows.len(), columns));
    rows.iter().enumerate().for_each(|(i, row)| row.iter().for_each(|&(j, v)| dense[(i, j)] = v));
    CsMat::csr_from_dense(dense.view(), 0.0)
}

impl Spec {
    /// Correlated columns, a signal in the first few, and no penalty yet.
    pub fn new(seed: u64, loss: Loss, n: usize, p: usize) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let shared: Vec<f64> = (0..n).map(|_| random.random_range(-1.0..1.0)).collect();
        let x = Array2::from_shape_fn((n, p), |(i, _)| {
            random.random_range(-1.5..1.5) + 0.5 * shared[i]
        });
        let eta = x.dot(&Array1::from_shape_fn(p, |j| {
            [1.0, 1.0, -0.7, 0.5].get(j).copied().unwrap_or(0.0)
        }));
        let noisy = eta.iter().map(|eta| 0.3 + eta + random.random_range(-2.0..2.0));
        Self {
            y: noisy.map(|y: f64| if loss.is_classifier() { y.signum() } else { y }).collect(),
            x,
            sparse: None,
            signal: false,
            weights: vec![1.0; n],
            loss,
            scale: LossScale::Mean,
            intercept: true,
            standardize: false,
            ridge: 0.0,
            bounds: (f64::NEG_INFINITY, f64::INFINITY),
            penalties: Vec::new(),
            terms: Vec::new(),
        }
    }

    /// A loss, one or two penalties and every option, all by chance. Also returns a λ.
    pub fn random(seed: u64) -> (Self, f64) {
        let mut random = Random::seed_from_u64(!seed);
        let (loss, p) =
            (LOSSES[random.random_range(0..LOSSES.len())], 4 * random.random_range(2..5));
        let signal = !loss.is_classifier() && random.random_bool(0.15);
        let mut spec =
            Self::new(seed, loss, if signal { p } else { random.random_range(60..90) }, p);
        if signal {
            (spec.signal, spec.intercept, spec.x) = (true, false, Array2::eye(p));
        } else {
            (spec.intercept, spec.standardize) = (random.random_bool(0.7), random.random_bool(0.4));
            for mut column in spec.x.columns_mut() {
                let (scale, shift) =
                    (random.random_range(-1.0f64..1.0).exp(), random.random_range(0.0..1.0));
                column.mapv_inplace(|v| if v.abs() < 0.5 { 0.0 } else { scale * (v + shift) });
            }
            spec.sparse =
                random.random_bool(0.3).then(|| CsMat::csc_from_dense(spec.x.view(), 0.0));
        }
        if random.random_bool(0.4) {
            spec.weights.fill_with(|| {
                if signal || random.random_bool(0.9) { random.random_range(0.3..3.0) } else { 0.0 }
            });
        }
        spec.ridge = if random.random_bool(0.25) { 0.05 } else { 0.0 };
        spec.bounds = [(0.0, f64::INFINITY), (-0.3, 0.4), (f64::NEG_INFINITY, 0.2)]
            .get(random.random_range(0..10))
            .copied()
            .unwrap_or(spec.bounds);
        for _ in 0..random.random_range(1..3) {
            let kind = KINDS[random.random_range(0..KINDS.len())];
            if !(matches!(kind, Kind::Latent(_)) && spec.terms.iter().any(|term| term.latent)) {
                spec = spec.with(kind, random.random());
            }
        }
        let mut lambda = 0.01 * random.random_range(0.0f64..2.5).exp();
        if random.random_bool(0.3) {
            spec.scale = LossScale::Sum;
            lambda *=
                spec.weights.iter().sum::<f64>().powf(if loss == Loss::Sqrt { 0.5 } else { 1.0 });
        }
        (spec, lambda)
    }

    /// Adds a penalty with random structure. The grids need p to be a multiple of 4.
    pub fn with(mut self, kind: Kind, seed: u64) -> Self {
        let (mut random, p) = (Random::seed_from_u64(seed), self.x.ncols());
        let weight = random.random_range(0.5..1.5);
        let mut add = |rows: Vec<Row>, q: f64, own: f64| {
            self.terms.push(Term {
                rows,
                q,
                weight: weight * own,
                latent: matches!(kind, Kind::Latent(_)),
            });
        };
        let difference = |i: usize, j: usize| vec![(i, -1.0), (j, 1.0)];
        let neighbours = |j: usize| {
            [(j % 4 < 3, j + 1), (j + 4 < p, j + 4)]
                .into_iter()
                .filter(|n| n.0)
                .map(move |n| difference(j, n.1))
        };
        let penalty = match kind {
            Kind::L1 => {
                let weights: Vec<f64> = (0..p)
                    .map(|j| if j == 5 { 0.0 } else { random.random_range(0.5..2.0) })
                    .collect();
                add(weights.iter().enumerate().map(|(j, &w)| vec![(j, w)]).collect(), 1.0, 1.0);
                Penalty::weighted_l1(weights)
            }
            Kind::Groups(q) | Kind::Latent(q) => {
                let sets: Vec<Vec<usize>> = (0..p / 2)
                    .map(|g| sample(&mut random, p, 1 + (g + 2) % 5).into_vec())
                    .collect();
                sets.iter().for_each(|set| {
                    add(set.iter().map(|&j| vec![(j, 1.0)]).collect(), q, (set.len() as f64).sqrt())
                });
                let groups = Groups::from(sets).norm(q);
                if kind == Kind::Groups(q) {
                    Penalty::groups(groups)
                } else {
                    Penalty::latent_groups(groups)
                }
            }
            Kind::Graph | Kind::SignedGraph => {
                let pairs = (0..p).flat_map(|i| (i + 1..p).map(move |j| (i, j)));
                let pairs: Vec<_> = pairs.filter(|_| random.random_bool(2.5 / p as f64)).collect();
                let mut draw =
                    || if kind == Kind::Graph { 1.0 } else { random.random_range(-1.0..2.0f64) };
                let edges: Vec<_> = pairs.into_iter().map(|(i, j)| (i, j, draw())).collect();
                add(edges.iter().map(|&(i, j, w)| vec![(i, w.abs()), (j, -w)]).collect(), 1.0, 1.0);
                Penalty::weighted_graph(edges)
            }
            Kind::Trend(order) => {
                let stencil: &[f64] =
                    [&[-1.0, 1.0][..], &[1.0, -2.0, 1.0], &[-1.0, 3.0, -3.0, 1.0]][order];
                add(
                    (0..p - order - 1)
                        .map(|j| (j..).zip(stencil.iter().copied()).collect())
                        .collect(),
                    1.0,
                    1.0,
                );
                Penalty::trend(order)
            }
            Kind::UnevenTrend(order) => {
                let steps = (0..p).map(|_| [0.5, 1.0, 1.0, 4.0][random.random_range(0..4)]);
                let t: Vec<f64> =
                    steps.scan(0.0, |t, step| Some(*t + step).inspect(|&next| *t = next)).collect();
                // Tibshirani's recursion, on dense matrices.
                let mut d = Array2::<f64>::eye(p).diff(1, Axis(0));
                for k in 1..=order {
                    d.rows_mut()
                        .into_iter()
                        .enumerate()
                        .for_each(|(i, mut row)| row *= k as f64 / (t[i + k] - t[i]));
                    d = d.diff(1, Axis(0));
                }
                let rows = d
                    .rows()
                    .into_iter()
                    .map(|row| row.iter().copied().enumerate().filter(|e| e.1 != 0.0).collect());
                add(rows.collect(), 1.0, 1.0);
                Penalty::trend_at(order, t)
            }
            Kind::Grid => {
                add((0..p).flat_map(neighbours).collect(), 1.0, 1.0);
                Penalty::grid(&[p / 4, 4])
            }
            Kind::Isotropic => {
                (0..p - 1).for_each(|j| add(neighbours(j).collect(), 2.0, 1.0));
                Penalty::isotropic_grid(&[p / 4, 4])
            }
            Kind::Matrix | Kind::General => {
                let count = random.random_range(6..p + 6);
                let row = |i: usize| {
                    sample(&mut random, p, 1 + i % 3)
                        .iter()
                        .map(|j| (j, [1.0, -0.7, 1.6][(i + j) % 3]))
                        .collect()
                };
                let rows: Vec<Row> = (0..count).map(row).collect();
                let k = to_sparse(&rows, p);
                if kind == Kind::Matrix {
                    add(rows, 1.0, 1.0);
                    Penalty::matrix(k.view())
                } else {
                    add(rows[..4].to_vec(), 2.0, 2.0);
                    add(rows[4..].to_vec(), 4.0, 1.0);
                    Penalty::general(
                        k.view(),
                        [ProxBlock::norm(4, 2.0).weight(2.0), ProxBlock::norm(count - 4, 4.0)],
                    )
                }
            }
        };
        self.penalties.push(penalty.weight(weight));
        self
    }

    pub fn builder(&self) -> ProblemBuilder<'_> {
        let builder = match &self.sparse {
            _ if self.signal => Problem::signal(&self.y),
            Some(sparse) => Problem::builder(sparse, &self.y),
            None => Problem::builder(&self.x, &self.y),
        };
        let builder = builder
            .loss(self.loss)
            .loss_scale(self.scale)
            .weights(&self.weights)
            .intercept(self.intercept);
        let builder = builder
            .standardize(self.standardize)
            .ridge(self.ridge)
            .lower(self.bounds.0)
            .upper(self.bounds.1);
        self.penalties.iter().cloned().fold(builder, ProblemBuilder::penalty)
    }

    pub fn problem(&self) -> Problem<'_> {
        self.builder().build().unwrap()
    }

    /// The weight of each sample's loss.
    pub fn shares(&self) -> Vec<f64> {
        let total = if self.scale == LossScale::Mean { self.weights.iter().sum() } else { 1.0 };
        self.weights.iter().map(|w| w / total).collect()
    }

    /// What each coefficient is multiplied by before it is penalised.
    pub fn deviations(&self) -> Vec<f64> {
        let w = Array1::from(self.weights.clone()) / self.weights.iter().sum::<f64>();
        let deviation = |column: proxsplit::ndarray::ArrayView1<'_, f64>| {
            w.dot(&(&column - w.dot(&column)).powi(2)).sqrt()
        };
        self.x
            .columns()
            .into_iter()
            .map(deviation)
            .map(|s| if self.standardize && s > 1e-12 { s } else { 1.0 })
            .collect()
    }

    pub fn loss_at(&self, beta: &[f64], intercept: f64) -> f64 {
        let eta = self.x.dot(&Array1::from(beta.to_vec())) + intercept;
        let each = eta.iter().zip(&self.y).map(|(&eta, &y)| match (self.loss, y - eta) {
            (Loss::Squared, r) => r * r / 2.0,
            (Loss::Logistic, _) => (-y * eta).exp().ln_1p(),
            (Loss::Hinge, _) => (1.0 - y * eta).max(0.0),
            (Loss::Huber(delta), r) if r.abs() <= delta => r * r / 2.0,
            (Loss::Huber(delta), r) => delta * (r.abs() - delta / 2.0),
            (Loss::Quantile(q), r) => (q * r).max((q - 1.0) * r),
            (_, r) => r * r,
        });
        let total: f64 = each.zip(self.shares()).map(|(loss, w)| w * loss).sum();
        if self.loss == Loss::Sqrt { total.sqrt() } else { total }
    }

    /// The sum of the penalties. A latent one counts as if its groups overlapped, which is zero
    /// at the same points.
    pub fn penalty_at(&self, beta: &[f64]) -> f64 {
        let s = self.deviations();
        let image = |row: &Row| row.iter().map(|&(j, v)| v * s[j] * beta[j]).sum::<f64>();
        self.terms.iter().map(|term| term.weight * norm(term.rows.iter().map(image), term.q)).sum()
    }

    /// `None` with latent groups, whose norm is itself an optimum.
    pub fn objective(&self, beta: &[f64], intercept: f64, lambda: f64) -> Option<f64> {
        let ridge = self.ridge / 2.0
            * norm(beta.iter().zip(self.deviations()).map(|(b, s)| b * s), 2.0).powi(2);
        self.terms
            .iter()
            .all(|term| !term.latent)
            .then(|| self.loss_at(beta, intercept) + lambda * self.penalty_at(beta) + ridge)
    }
}
