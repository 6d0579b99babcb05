//! The paper's two test problems, at any size.

use ndarray::Array2;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::error::{Error, Result, ensure};
use crate::problem::penalty::term::Penalty;
use crate::sparse::MAX_INDEX;

/// Neighbouring groups share this many features.
const OVERLAP: usize = 10;
/// The correlation of a target gene with its transcription factor.
const CORRELATION: f32 = 0.7;

#[derive(Clone, Copy, Debug)]
enum Shape {
    Groups,
    /// With this many active subnetworks.
    Graph(usize),
}

/// A seeded problem from the paper, which fits them with the summed squared loss and no intercept.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Synthetic {
    shape: Shape,
    rows: usize,
    /// The groups or subnetworks, and their size.
    count: usize,
    size: usize,
    seed: u64,
}

impl Synthetic {
    /// A chain of `groups` groups of `size` features, in which neighbours share ten.
    pub fn group_lasso(rows: usize, groups: usize, size: usize) -> Result<Self> {
        ensure!(
            size > OVERLAP,
            "groups overlap by {OVERLAP}, so their size must be above that, not {size}"
        );
        Self { shape: Shape::Groups, rows, count: groups, size, seed: 0 }.checked(1)
    }

    /// Fully connected gene subnetworks, the first `active` of which have an effect.
    pub fn graph_fused(
        rows: usize,
        subnetworks: usize,
        size: usize,
        active: usize,
    ) -> Result<Self> {
        ensure!(
            active < subnetworks,
            "{active} of {subnetworks} subnetworks cannot be active; some must not be"
        );
        Self { shape: Shape::Graph(active), rows, count: subnetworks, size, seed: 0 }
            .checked(size.saturating_mul(3))
    }

    fn checked(self, entries_per_member: usize) -> Result<Self> {
        let Self { rows, count, size, .. } = self;
        let entries = count.saturating_mul(size).saturating_mul(entries_per_member);
        ensure!(
            (1..MAX_INDEX).contains(&rows) && (1..MAX_INDEX).contains(&entries),
            "{rows} rows with {count} sets of {size} features is empty, or past the limit of {MAX_INDEX} rows or penalty entries"
        );
        Ok(self)
    }

    /// Sets the seed; the default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    fn columns(&self) -> usize {
        match self.shape {
            Shape::Groups => self.count * (self.size - OVERLAP) + OVERLAP,
            Shape::Graph(_) => self.count * self.size,
        }
    }

    /// The paper's λ.
    pub fn lambda(&self) -> f64 {
        match self.shape {
            Shape::Groups => self.count as f64 / 100.0,
            Shape::Graph(_) => 1.0,
        }
    }

    /// The true coefficients.
    pub fn coefficients(&self) -> Vec<f64> {
        let sign = |index: usize| if index.is_multiple_of(2) { 1.0 } else { -1.0 };
        let value = |j: usize| match self.shape {
            Shape::Groups => -sign(j) * (-(j as f64) / 100.0).exp(),
            Shape::Graph(active) if j / self.size < active => {
                sign(j / self.size) * (j / self.size / 2 + 1) as f64
            }
            Shape::Graph(_) => 0.0,
        };
        (0..self.columns()).map(value).collect()
    }

    /// The members of each group or subnetwork.
    pub fn groups(&self) -> Vec<Vec<usize>> {
        let stride = if let Shape::Groups = self.shape { self.size - OVERLAP } else { self.size };
        (0..self.count).map(|g| (g * stride..g * stride + self.size).collect()).collect()
    }

    /// Cliques, and from each active feature `size − 1` edges to distinct inactive ones.
    fn edges(&self, active: usize) -> impl Iterator<Item = (usize, usize)> {
        let (size, columns, first_inactive) = (self.size, self.columns(), active * self.size);
        let mut random = self.random(u64::MAX);
        let cliques =
            (0..columns).flat_map(move |i| (i + 1..(i / size + 1) * size).map(move |j| (i, j)));
        let stray = move |i| {
            sample(&mut random, columns - first_inactive, size - 1)
                .into_iter()
                .map(move |j| (i, first_inactive + j))
        };
        cliques.chain((0..first_inactive).flat_map(stray))
    }

    /// The overlapping groups, or the graph.
    pub fn penalty(&self) -> Penalty {
        match self.shape {
            Shape::Groups => Penalty::groups(self.groups()),
            Shape::Graph(active) => Penalty::graph(self.edges(active)),
        }
    }

    fn random(&self, stream: u64) -> Xoshiro256PlusPlus {
        let base: u64 = Xoshiro256PlusPlus::seed_from_u64(self.seed).random();
        Xoshiro256PlusPlus::seed_from_u64(base ^ stream)
    }

    /// Fills one row of X and returns its y.
    fn row(&self, row: usize, x: &mut [f32], coefficients: &[f64]) -> f64 {
        let mut random = self.random(row as u64);
        x.fill_with(|| random.sample(StandardNormal));
        let mut noise: f64 = random.sample(StandardNormal);
        if let Shape::Graph(_) = self.shape {
            noise *= 100.0;
            for (factor, targets) in x.chunks_mut(self.size).filter_map(<[f32]>::split_first_mut) {
                targets.iter_mut().for_each(|x| {
                    *x = CORRELATION * *factor + (1.0 - CORRELATION * CORRELATION).sqrt() * *x
                });
            }
        }
        // Far coefficients are subnormal, which is slow to multiply and adds nothing.
        let terms = x.iter().zip(coefficients).take_while(|term| term.1.abs() > 1e-30);
        terms.map(|(&x, beta)| f64::from(x) * beta).sum::<f64>() + noise
    }

    /// X and y in memory.
    pub fn data(&self) -> Result<(Array2<f32>, Vec<f64>)> {
        let (rows, columns, coefficients) = (self.rows, self.columns(), self.coefficients());
        let too_large = || Error::input(format!("{rows} × {columns} numbers do not fit in memory"));
        let mut x: Vec<f32> =
            bytemuck::try_zeroed_vec(rows.saturating_mul(columns)).map_err(|()| too_large())?;
        let y =
            x.chunks_mut(columns).enumerate().map(|(i, x)| self.row(i, x, &coefficients)).collect();
        Ok((Array2::from_shape_vec((rows, columns), x).map_err(|_| too_large())?, y))
    }

    /// Streams `X.npy` into a folder, with `y.npy`, `beta.npy`, and `groups.gmt` or `edges.csv`,
    /// whose column numbers count from 0.
    #[cfg(feature = "io")]
    pub fn write(&self, folder: impl AsRef<std::path::Path>) -> Result<()> {
        use crate::io::{write::write_atomically, write_npy};
        let (folder, coefficients, mut y) = (folder.as_ref(), self.coefficients(), Vec::new());
        std::fs::create_dir_all(folder)
            .map_err(|reason| Error::Write { path: folder.into(), reason })?;
        write_npy(&folder.join("X.npy"), &[self.rows, self.columns()], |i, x| {
            y.push(self.row(i, x, &coefficients))
        })?;
        for (name, values) in [("y.npy", &y), ("beta.npy", &coefficients)] {
            let fill = |_, out: &mut [f32]| {
                out.iter_mut().zip(values).for_each(|(out, &value)| *out = value as f32)
            };
            write_npy(&folder.join(name), &[values.len()], fill)?;
        }
        let (name, text): (_, String) = match self.shape {
            Shape::Groups => {
                let members =
                    |group: Vec<usize>| group.iter().map(|j| format!("\t{j}")).collect::<String>();
                let line = |(g, group)| format!("group{}\tna{}\n", g + 1, members(group));
                ("groups.gmt", self.groups().into_iter().enumerate().map(line).collect())
            }
            Shape::Graph(active) => {
                let lines = self.edges(active).map(|(i, j)| format!("{i},{j}\n"));
                ("edges.csv", std::iter::once("from,to\n".to_string()).chain(lines).collect())
            }
        };
        write_atomically(&folder.join(name), text.as_bytes())
    }
}
