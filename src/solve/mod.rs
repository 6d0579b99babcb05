//! The solver: stopping, the duality gap, clean-up and observers.

mod certificate;
mod cleanup;
mod describe;
pub(crate) mod devices;
mod driver;
pub(crate) mod fit;
mod host_prox;
mod lambda_max;
mod ledger;
mod prepare;
pub(crate) mod session;
mod stage;
mod stall;
mod task;
#[cfg(test)]
mod tests;
mod trail;
pub(crate) mod warm;
pub(crate) mod watch;
mod working_set;

use std::fmt;
use std::ops::ControlFlow;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crate::error::{Error, Result, ensure};
use crate::method::options::{Kind, Method, Schedule};
use crate::problem::{Problem, check_weight};
use crate::schedule::ranks::Ranks;
use devices::{Devices, Opened};
use fit::{Fit, Progress};
use session::Session;
use warm::WarmStart;
use watch::Halt;

const MAX_THREADS: usize = 4096;

/// Open devices with the settings of a fit. Clones share the devices, and may run at once.
#[derive(Clone)]
#[must_use]
pub struct Solver {
    devices: Arc<Opened>,
    memory: Vec<u64>,
    ranks: Ranks,
    threads: usize,
    pool: Arc<OnceLock<Result<rayon::ThreadPool, String>>>,
    method: Method,
    tolerance: f64,
    max_iterations: Option<usize>,
    time_limit: Option<Duration>,
    trace: bool,
    working_sets: bool,
    observer: Option<watch::Observer>,
    pub(crate) warm: Option<WarmStart>,
}

impl fmt::Debug for Solver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solver")
            .field("method", &self.method)
            .field("tolerance", &self.tolerance)
            .finish_non_exhaustive()
    }
}

impl Solver {
    /// Opens the devices. A GPU that was asked for and is missing is an error.
    pub fn new(devices: Devices) -> Result<Self> {
        Ok(Self {
            devices: Arc::new(Opened::new(devices)?),
            memory: Vec::new(),
            ranks: Ranks::default(),
            threads: 0,
            pool: Arc::default(),
            method: Method::auto(),
            tolerance: 1e-4,
            max_iterations: None,
            time_limit: None,
            trace: false,
            working_sets: true,
            observer: None,
            warm: None,
        })
    }

    /// Sets the method; the default is [`Method::auto`].
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Stops at this relative duality gap, or KKT residual where there is no gap. The default is
    /// 1e-4, and 0 runs to the iteration limit.
    #[doc(alias = "tol")]
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Limits the gradients of each fit. The default is 100,000, or 10,000 for the schedules that
    /// take this limit as their horizon N.
    #[doc(alias = "max_iter")]
    pub fn max_iterations(self, limit: usize) -> Self {
        Self { max_iterations: Some(limit), ..self }
    }

    /// Limits the time of each call: of a whole path, or a whole cross-validation.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// Sets the size of the solver's own thread pool; 0, the default, means one thread per core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, pool: Arc::default(), ..self }
    }

    /// States each GPU's memory in bytes, which sets its share of the problem. The last value
    /// stands for any further GPUs.
    pub fn device_memory(self, bytes: impl IntoIterator<Item = u64>) -> Self {
        Self { memory: bytes.into_iter().collect(), ..self }
    }

    /// Makes [`Fit::history`] dense enough to plot, at the price of more check points.
    pub fn trace(self, trace: bool) -> Self {
        Self { trace, ..self }
    }

    /// Whether the default solver on the CPU may copy the active columns, up to half of
    /// X, and work on those. It is on by default, and never changes what the gap proves.
    pub fn working_sets(self, allowed: bool) -> Self {
        Self { working_sets: allowed, ..self }
    }

    /// Calls `observer` at each check point, and some twenty times a second between them.
    /// Returning `Break` ends the call with the best result so far.
    pub fn observer(
        self,
        observer: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    /// Starts from earlier coefficients, such as a `&Fit` or a `&Model`.
    pub fn warm_start(self, start: impl Into<WarmStart>) -> Self {
        Self { warm: Some(start.into()), ..self }
    }

    /// Spreads every fit over the ranks of an MPI job, each with its own devices.
    #[cfg(feature = "mpi")]
    pub fn cluster(self, cluster: &crate::schedule::mpi::Cluster) -> Self {
        Self { ranks: cluster.ranks(), ..self }
    }

    /// Fits `problem` at one λ.
    pub fn fit(&self, problem: &Problem<'_>, lambda: f64) -> Result<Fit> {
        check_lambda(lambda)?;
        self.run(|halt| {
            Session::new(self, problem, lambda > 0.0, halt)?.fit(lambda, self.warm.as_ref())
        })
    }

    /// The least λ at which every penalised term vanishes: exact where a closed form exists, and
    /// otherwise never too small. The search ends within 0.5% of it, or after some tens of seconds;
    /// the first fit of a [`path`](Self::path) then warns with the range.
    pub fn lambda_max(&self, problem: &Problem<'_>) -> Result<f64> {
        self.run(|halt| Session::new(self, problem, true, halt)?.lambda_max())
    }

    fn iteration_limit(&self) -> usize {
        let horizon = self.method.kind == Kind::Stochastic
            || self.method.schedule == Some(Schedule::Unbounded);
        self.max_iterations.unwrap_or(if horizon { 10_000 } else { 100_000 })
    }

    /// Runs a call on the solver's threads, with its time limit.
    pub(crate) fn run<T: Send>(&self, call: impl FnOnce(&Halt) -> Result<T> + Send) -> Result<T> {
        check_weight(self.tolerance, format_args!("the tolerance"))?;
        ensure!(
            self.threads <= MAX_THREADS,
            "{} threads are too many; the limit is {MAX_THREADS}",
            self.threads
        );
        let halt = Halt::after(self.time_limit);
        let build = || {
            rayon::ThreadPoolBuilder::new()
                .num_threads(self.threads)
                .build()
                .map_err(|error| error.to_string())
        };
        match self.pool.get_or_init(build) {
            Ok(pool) => pool.install(|| call(&halt)),
            Err(error) => Err(Error::device("cpu", format!("cannot start threads: {error}"))),
        }
    }
}

pub(crate) fn check_lambda(lambda: f64) -> Result<()> {
    check_weight(lambda, format_args!("lambda"))
}
