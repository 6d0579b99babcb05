//! The rows' hazards w·exp(η), summed over the risk sets. Each pass costs O(n).
//!
//! A time's risk set has two parts, which Efron's correction treats differently: those who survive
//! it, and those whose event it is.

use super::risk_sets::{EventTime, RiskSets};
use crate::elementary::{exp, ln, log_add_exp};
use crate::vector::map_in_place;

/// With a hazard below this share of the largest, sums could underflow, so logarithms are kept.
const MIN_PLAIN: f64 = 1e-150;

/// Hazards relative to the largest exp(η), or their logarithms.
pub(crate) struct Hazards {
    are_logs: bool,
    largest: f64,
    /// Of each row, of each node's rows, and of each time's events.
    rows: Vec<f64>,
    nodes: Vec<f64>,
    ending: Vec<f64>,
    /// Σ w·(η − largest) over the events.
    observed: f64,
}

/// What share each part has of the sum that it joins. Unlike the hazards, these all lie in [0, 1].
pub(super) struct Shares {
    /// In the order of the risk sets' lists.
    survivors: Vec<f64>,
    events: Vec<f64>,
    unions: Vec<[f64; 2]>,
    /// Of a time's survivors and of its events, in its risk set.
    times: Vec<[f64; 2]>,
}

impl Hazards {
    /// η is multiplied by `root`, the roots of the weights.
    pub fn new(sets: &RiskSets, root: &[f64], eta: &[f64]) -> Self {
        let own =
            |(eta, &root): (&f64, &f64)| if root > 0.0 { eta / root } else { f64::NEG_INFINITY };
        let mut logs = Vec::from_iter(eta.iter().zip(root).map(own));
        let largest = logs.iter().fold(f64::NEG_INFINITY, |a, &b| if b > a { b } else { a });
        logs.iter_mut().for_each(|log| *log -= largest);
        let observed =
            sets.events.iter().map(|&i| root[i as usize].powi(2) * logs[i as usize]).sum();
        let mut rows = logs.clone();
        map_in_place(&mut rows, exp);
        rows.iter_mut().zip(root).for_each(|(hazard, root)| *hazard *= root * root);
        let are_logs =
            rows.iter().zip(root).any(|(&hazard, &root)| hazard < MIN_PLAIN && root > 0.0);
        let [nodes, ending] = if are_logs {
            rows = logs.iter().zip(root).map(|(log, root)| log + 2.0 * root.ln()).collect();
            totals(sets, &rows, f64::NEG_INFINITY, log_add_exp)
        } else {
            totals(sets, &rows, 0.0, |a, b| a + b)
        };
        Self { are_logs, largest, rows, nodes, ending, observed }
    }

    fn ratio(&self, part: f64, whole: f64) -> f64 {
        if self.are_logs { (part - whole).exp() } else { part / whole }
    }

    /// The sum over a time's risk set.
    fn at_risk(&self, time: usize) -> f64 {
        let (left, ending) = (self.nodes[time], self.ending[time]);
        if self.are_logs { log_add_exp(left, ending) } else { left + ending }
    }

    fn logs_at_risk(&self) -> Vec<f64> {
        let mut sums = Vec::from_iter((0..self.ending.len()).map(|time| self.at_risk(time)));
        if !self.are_logs {
            map_in_place(&mut sums, ln);
        }
        sums
    }

    fn parts(&self, time: usize) -> [f64; 2] {
        [self.nodes[time], self.ending[time]].map(|part| self.ratio(part, self.at_risk(time)))
    }

    pub(super) fn loss(&self, sets: &RiskSets) -> f64 {
        let mut weights = Vec::from_iter(sets.times.iter().map(|at| at.weight));
        map_in_place(&mut weights, ln);
        let each = sets.times.iter().zip(self.logs_at_risk()).zip(weights).enumerate();
        let own = each.map(|(time, ((at, at_risk), weight))| {
            let correction = || {
                let [left, ending] = self.parts(time);
                let logs = sets.fractions(at).map(|fraction| (left / fraction + ending).ln());
                logs.sum::<f64>() / at.events.len() as f64
            };
            let is_tied = sets.efron && at.events.len() > 1;
            at.weight * (at_risk - weight + if is_tied { correction() } else { 0.0 })
        });
        // Rounding may take a saturated fit's loss below zero.
        (own.sum::<f64>() - self.observed).clamp(0.0, f64::INFINITY)
    }

    /// Per time, the logarithm of the rise in the cumulative hazard of a row with η = 0.
    pub fn log_baseline(&self, sets: &RiskSets) -> Vec<f64> {
        let each = sets.times.iter().zip(self.logs_at_risk()).enumerate();
        let rise = each.map(|(time, (at, at_risk))| {
            let [left, ending] = self.parts(time);
            let sum: f64 =
                sets.fractions(at).map(|fraction| 1.0 / (left + fraction * ending)).sum();
            (sum * at.weight / at.events.len() as f64).ln() - at_risk - self.largest
        });
        rise.collect()
    }

    pub(super) fn shares(&self, sets: &RiskSets) -> Shares {
        let of_node = |part: f64, node: u32| self.ratio(part, self.nodes[node as usize]);
        let unions = sets.unions.iter().zip(&self.nodes[sets.times.len()..]);
        let events = sets.times.iter().zip(&self.ending).flat_map(|(at, &all)| {
            sets.events[at.events.clone()]
                .iter()
                .map(move |&i| self.ratio(self.rows[i as usize], all))
        });
        let survivors =
            sets.survivors.iter().map(|&[i, node]| of_node(self.rows[i as usize], node));
        Shares {
            survivors: survivors.collect(),
            events: events.collect(),
            unions: unions.map(|(halves, &sum)| halves.map(|half| of_node(sum, half))).collect(),
            times: (0..sets.times.len()).map(|time| self.parts(time)).collect(),
        }
    }
}

/// The sums over each node's rows, and over each time's events. A union's rows survive both halves.
fn totals(
    sets: &RiskSets,
    rows: &[f64],
    zero: f64,
    add: impl Fn(f64, f64) -> f64,
) -> [Vec<f64>; 2] {
    let mut nodes = vec![zero; sets.times.len() + sets.unions.len()];
    for &[i, node] in &sets.survivors {
        nodes[node as usize] = add(nodes[node as usize], rows[i as usize]);
    }
    for (at, halves) in sets.unions.iter().enumerate().rev() {
        let sum = nodes[sets.times.len() + at];
        halves.iter().for_each(|&half| nodes[half as usize] = add(nodes[half as usize], sum));
    }
    let ending = |at: &EventTime| {
        sets.events[at.events.clone()].iter().fold(zero, |sum, &i| add(sum, rows[i as usize]))
    };
    [nodes, sets.times.iter().map(ending).collect()]
}

impl Shares {
    /// For each time, the weighted sum over its events of `term`, which gets the chances that the event
    /// falls on a survivor and on one of the tied rows.
    fn over_events<const N: usize>(
        &self,
        sets: &RiskSets,
        term: impl Fn(f64, f64) -> [f64; N],
    ) -> Vec<[f64; N]> {
        let own = |(at, &[left, ending]): (&EventTime, &[f64; 2])| {
            if !sets.efron || at.events.len() == 1 {
                return term(left, ending).map(|term| at.weight * term);
            }
            let weight = at.weight / at.events.len() as f64;
            sets.fractions(at).fold([0.0; N], |sums, fraction| {
                let all = left + fraction * ending;
                let terms = term(left / all, fraction * ending / all);
                std::array::from_fn(|k| sums[k] + weight * terms[k])
            })
        };
        sets.times.iter().zip(&self.times).map(own).collect()
    }

    /// Each row's expected weight of events.
    pub fn expected(&self, sets: &RiskSets) -> Vec<f64> {
        self.spread(sets, &self.over_events(sets, |left, ending| [left, ending]))
    }

    /// Per time, the three products of those two chances.
    pub fn products(&self, sets: &RiskSets) -> Vec<[f64; 3]> {
        self.over_events(sets, |left, ending| [left * left, left * ending, ending * ending])
    }

    /// Per time, the means of v over its survivors and over its events, weighted by their hazards.
    pub fn means(&self, sets: &RiskSets, v: &[f64]) -> Vec<[f64; 2]> {
        let mut nodes = vec![0.0; sets.times.len() + sets.unions.len()];
        for (&[i, node], share) in sets.survivors.iter().zip(&self.survivors) {
            nodes[node as usize] += share * v[i as usize];
        }
        for (at, (halves, shares)) in sets.unions.iter().zip(&self.unions).enumerate().rev() {
            let mean = nodes[sets.times.len() + at];
            (0..2).for_each(|k| nodes[halves[k] as usize] += shares[k] * mean);
        }
        let ending = |at: &EventTime| {
            at.events.clone().map(|k| self.events[k] * v[sets.events[k] as usize]).sum()
        };
        sets.times.iter().zip(nodes).map(|(at, left)| [left, ending(at)]).collect()
    }

    /// The transpose of that. It shares out each time's two amounts among the rows, by their hazards.
    pub fn spread(&self, sets: &RiskSets, amounts: &[[f64; 2]]) -> Vec<f64> {
        let mut nodes = Vec::with_capacity(sets.times.len() + sets.unions.len());
        nodes.extend(amounts.iter().map(|amount| amount[0]));
        for (&[a, b], shares) in sets.unions.iter().zip(&self.unions) {
            nodes.push(shares[0] * nodes[a as usize] + shares[1] * nodes[b as usize]);
        }
        let mut out = vec![0.0; sets.spans.len()];
        for (&[i, node], share) in sets.survivors.iter().zip(&self.survivors) {
            out[i as usize] += share * nodes[node as usize];
        }
        for (at, amount) in sets.times.iter().zip(amounts) {
            at.events
                .clone()
                .for_each(|k| out[sets.events[k] as usize] += self.events[k] * amount[1]);
        }
        out
    }
}
