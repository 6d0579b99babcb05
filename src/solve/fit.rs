//! What a fit returns.

use super::monitor::Monitor;
use super::record::{Counters, Phase, Status};
use crate::method::algorithm::Steps;
use crate::parameter::Warnings;
use crate::problem::penalty::term::ActiveGroup;
use crate::progress::Progress;

/// The entries of X that were read, over the number that X stores. Copies of its columns count.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Work {
    /// By the CPU, whether to iterate, to prove or to upload.
    pub host_passes: f64,
    /// By GPUs.
    pub device_passes: f64,
}

/// Coefficients on the data's own scale, with their objective.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iterate {
    /// One per column, for one response after another.
    pub coefficients: Vec<f64>,
    /// That of the first response, or 0 if none was fitted.
    pub intercept: f64,
    /// One per response.
    pub intercepts: Vec<f64>,
    /// Computed in f64.
    pub objective: f64,
}

/// A fitted model with the proof of its accuracy.
#[derive(Clone, Debug)]
pub struct Fit {
    pub(crate) status: Status,
    lambda: f64,
    pub(crate) answer: Description,
    iterations: usize,
    seconds: f64,
    pub(super) device_reason: Option<String>,
    history: Vec<Progress>,
    counters: Counters,
    pub(crate) phases: Vec<Phase>,
    work: Work,
    pub(crate) warnings: Warnings,
}

/// The part of a [`Fit`] that depends on how it was solved.
#[derive(Clone, Debug)]
pub(crate) struct Description {
    pub result: Iterate,
    pub gap: Option<f64>,
    pub residual: f64,
    /// The fit's and the null model's.
    pub deviances: Option<[f64; 2]>,
    /// For Cox's loss, the logarithm of each step of the cumulative hazard at η = 0.
    #[cfg_attr(not(feature = "io"), expect(dead_code, reason = "only a model keeps it"))]
    pub baseline: Vec<f64>,
    pub devices: Vec<String>,
    pub groups: Vec<ActiveGroup>,
    /// The place and the value of each norm that is not zero, if the problem lists them.
    pub norms: Vec<(usize, f64)>,
    /// That of each column of X.
    pub deviations: std::sync::Arc<[f64]>,
    pub clusters: Vec<Vec<usize>>,
    pub knots: Vec<usize>,
    pub unpenalised: usize,
    pub sequences: Option<[Iterate; 2]>,
    pub steps: Option<Steps>,
}

impl Fit {
    pub(super) fn new(
        mut answer: Description,
        status: Status,
        mut monitor: Monitor,
        work: Work,
    ) -> Self {
        answer.clusters.sort_by_key(|set| std::cmp::Reverse(set.len()));
        Self {
            status,
            lambda: monitor.now.lambda,
            answer,
            iterations: monitor.now.iteration,
            device_reason: None,
            phases: monitor.phases().to_vec(),
            work,
            history: monitor.history,
            counters: monitor.counters,
            warnings: monitor.warnings.into(),
            seconds: monitor.started.elapsed().as_secs_f64(),
        }
    }

    /// Why it stopped. Check this: running out of iterations is not an error.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The λ that was fitted.
    pub fn lambda(&self) -> f64 {
        self.lambda
    }

    /// One coefficient per column, on the data's own scale. With several responses or classes, those of
    /// the first are followed by those of the second, and so on.
    pub fn coefficients(&self) -> &[f64] {
        &self.answer.result.coefficients
    }

    /// The intercept, or 0 if none was fitted. With several responses it is that of the first.
    pub fn intercept(&self) -> f64 {
        self.answer.result.intercept
    }

    /// One intercept for each response, or for each class of the multinomial loss in ascending order.
    pub fn intercepts(&self) -> &[f64] {
        &self.answer.result.intercepts
    }

    /// For the Poisson, multinomial and Cox losses: twice the weighted log-likelihood of the saturated
    /// model, less this fit's.
    pub fn deviance(&self) -> Option<f64> {
        self.answer.deviances.map(|both| both[0])
    }

    /// The same for the model without features. It has the offset, and a constant if the fit has an
    /// intercept or no X.
    pub fn null_deviance(&self) -> Option<f64> {
        self.answer.deviances.map(|both| both[1])
    }

    /// The objective at the returned coefficients, computed in f64.
    pub fn objective(&self) -> f64 {
        self.answer.result.objective
    }

    /// (objective − a proven lower bound) / objective, where the problem allows such a bound. A concave or
    /// relaxed fit has none.
    pub fn gap(&self) -> Option<f64> {
        self.answer.gap
    }

    /// The relative KKT residual, which the tolerance applies to where there is no gap. For a concave fit it is
    /// the stationarity: the gap under the convex penalty that is tangent at the fit. For a relaxed one it is the
    /// larger of its two fits' gaps.
    pub fn residual(&self) -> f64 {
        self.answer.residual
    }

    /// The gradients evaluated.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// The time taken, with uploads and norm estimates.
    pub fn seconds(&self) -> f64 {
        self.seconds
    }

    /// The name of each shard's device.
    pub fn devices(&self) -> &[String] {
        &self.answer.devices
    }

    /// Why [`Devices::Auto`](crate::Devices::Auto) began on GPUs, or on the CPU. The wording may change.
    pub fn device_reason(&self) -> Option<&str> {
        self.device_reason.as_deref()
    }

    /// The groups that are not zero, largest first.
    pub fn active_groups(&self) -> &[ActiveGroup] {
        &self.answer.groups
    }

    /// The sets of two or more features that edges or first differences join and whose
    /// coefficients are equal on the scale that is penalised, largest first.
    pub fn clusters(&self) -> &[Vec<usize>] {
        &self.answer.clusters
    }

    /// The features at which the pieces of a trend meet, ascending. Each is the middle one of a
    /// difference that is not zero, or the later of two. For a chain, each begins a new level.
    pub fn knots(&self) -> &[usize] {
        &self.answer.knots
    }

    /// How many features no penalty touches.
    pub fn unpenalised(&self) -> usize {
        self.answer.unpenalised
    }

    /// For the paper's methods, the last iterate as it was, with no clean-up.
    pub fn last(&self) -> Option<&Iterate> {
        self.answer.sequences.as_ref().map(|both| &both[0])
    }

    /// For the paper's methods, the averaged iterate that its bounds speak of.
    pub fn averaged(&self) -> Option<&Iterate> {
        self.answer.sequences.as_ref().map(|both| &both[1])
    }

    /// For the paper's methods, the norms and step sizes.
    pub fn steps(&self) -> Option<Steps> {
        self.answer.steps
    }

    /// One entry per check point.
    pub fn history(&self) -> &[Progress] {
        &self.history
    }

    /// The work and traffic of the iterations.
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// What ran, in order. It is empty if the start was already optimal.
    pub fn phases(&self) -> &[Phase] {
        &self.phases
    }

    /// The passes over X that its call had made when it ended.
    pub fn work(&self) -> Work {
        self.work
    }

    /// What the user should know, such as a device that failed.
    pub fn warnings(&self) -> &[String] {
        self.warnings.for_library()
    }
}
