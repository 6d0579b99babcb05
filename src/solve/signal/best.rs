//! The best points and the best lower bound of one fit of a signal.

use crate::method::signal::Estimate;
use crate::problem::signal::Signal;
use crate::solve::incumbent::UNCLEANED_SHARE;

pub(super) struct Candidate {
    pub estimate: Estimate,
    pub objective: f64,
    /// Whether its zeros and fusions are exact.
    pub is_clean: bool,
}

pub(super) struct Best {
    pub tolerance: f64,
    pub bound: f64,
    /// The best that is clean, and one that is not if that is better.
    candidates: Vec<Candidate>,
}

impl Candidate {
    pub fn new(signal: &Signal<'_>, estimate: Estimate, lambda: f64, is_clean: bool) -> Self {
        let objective = signal.value(&estimate.x, lambda) + lambda * estimate.variation;
        Self {
            estimate,
            objective: if objective.is_nan() { f64::INFINITY } else { objective },
            is_clean,
        }
    }
}

impl Best {
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, bound: 0.0, candidates: Vec::new() }
    }

    /// The relative duality gap of a point with this objective.
    pub fn gap_at(&self, objective: f64) -> f64 {
        if objective == 0.0 { 0.0 } else { (1.0 - self.bound / objective).max(0.0) }
    }

    pub fn objective(&self) -> f64 {
        self.candidates.iter().map(|one| one.objective).fold(f64::INFINITY, f64::min)
    }

    pub fn gap(&self) -> f64 {
        self.gap_at(self.objective())
    }

    pub fn offer(&mut self, new: Candidate) {
        let beats =
            |a: &Candidate, b: &Candidate| a.objective <= b.objective && a.is_clean >= b.is_clean;
        self.candidates.retain(|old| !beats(&new, old));
        if !self.candidates.iter().any(|old| beats(old, &new)) {
            self.candidates.push(new);
        }
    }

    fn clean_within_tolerance(&self) -> Option<usize> {
        self.candidates
            .iter()
            .position(|one| one.is_clean && self.gap_at(one.objective) <= self.tolerance)
    }

    pub fn has_converged(&self) -> bool {
        self.clean_within_tolerance().is_some() || self.gap() <= UNCLEANED_SHARE * self.tolerance
    }

    fn place_of_answer(&self) -> Option<usize> {
        let lowest = || self.candidates.iter().position(|one| one.objective == self.objective());
        self.clean_within_tolerance().or_else(lowest)
    }

    /// The clean point, unless that loses the tolerance.
    pub fn answer(&self) -> Option<&Candidate> {
        self.place_of_answer().map(|at| &self.candidates[at])
    }

    pub fn into_answer(mut self) -> Option<Candidate> {
        self.place_of_answer().map(|at| self.candidates.swap_remove(at))
    }
}
