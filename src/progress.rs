//! How far a fit has got, and the time limit or cancel that interrupts it.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

/// Between check points the observer is called this often, since only it can cancel.
const HEARTBEAT: Duration = Duration::from_millis(50);
/// Work that improves an interrupted result may go on this long. Two such pieces in a row still
/// answer within a second.
const GRACE: Duration = Duration::from_millis(400);

/// The state of a fit at its last check point.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The λ being fitted; infinite before a path begins its first fit.
    pub lambda: f64,
    /// Gradients so far.
    pub iteration: usize,
    /// Seconds since the fit began.
    pub seconds: f64,
    /// The objective of the method's iterate; infinite before the first check point.
    pub objective: f64,
    /// Its relative duality gap, where the problem has one.
    pub gap: Option<f64>,
    /// Its relative KKT residual.
    pub residual: f64,
    /// When tracing one of the paper's methods, the objective of the last iterate.
    pub last_objective: Option<f64>,
    /// Likewise, of the averaged iterate.
    pub averaged_objective: Option<f64>,
    /// For an observer, how many fits the call has ended, and how many it plans: one for each λ of each path and fold.
    pub fits: [usize; 2],
}

pub(crate) type Observer = Arc<dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync>;

/// The time limit and the observer of one call. Every long loop polls a clone of it.
///
/// It speaks for this process alone. MPI ranks must agree before they act on it.
#[derive(Clone)]
pub(crate) struct Interrupt {
    call: Arc<Call>,
    /// Present if it allows a grace period, and set when that begins.
    grace: Option<Arc<OnceLock<Instant>>>,
}

struct Call {
    deadline: Option<Instant>,
    observer: Option<Observer>,
    cancelled: AtomicBool,
    fits: [AtomicUsize; 2],
    latest: Mutex<Latest>,
}

struct Latest {
    progress: Progress,
    /// When its fit began, and when the observer was last called.
    started: Instant,
    reported: Instant,
}

/// One that is never due.
impl Default for Interrupt {
    fn default() -> Self {
        Self::new(None, None, f64::INFINITY)
    }
}

impl Progress {
    /// A fit that has not reached its first check point.
    pub(crate) fn unstarted(lambda: f64) -> Self {
        Self { lambda, objective: f64::INFINITY, residual: f64::INFINITY, ..Self::default() }
    }
}

impl Interrupt {
    /// The observer is told of `lambda` until a fit reports.
    pub fn new(limit: Option<Duration>, observer: Option<Observer>, lambda: f64) -> Self {
        let now = Instant::now();
        let latest = Latest { progress: Progress::unstarted(lambda), started: now, reported: now };
        let call = Call {
            deadline: limit.and_then(|limit| now.checked_add(limit)),
            observer,
            cancelled: AtomicBool::new(false),
            fits: Default::default(),
            latest: Mutex::new(latest),
        };
        Self { call: Arc::new(call), grace: None }
    }

    /// One that becomes due a short while after it first sees that this one is.
    pub fn with_grace(&self) -> Self {
        Self { call: self.call.clone(), grace: Some(Arc::default()) }
    }

    /// Adds to those that are planned.
    pub fn plan_fits(&self, count: usize) {
        self.call.fits[1].fetch_add(count, Relaxed);
    }

    pub fn count_fits(&self, count: usize) {
        self.call.fits[0].fetch_add(count, Relaxed);
    }

    fn latest(&self) -> MutexGuard<'_, Latest> {
        self.call.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sets what the observer will hear next, of a fit that began at `started`.
    pub fn update(&self, progress: Progress, started: Instant) {
        let mut latest = self.latest();
        (latest.progress, latest.started) = (progress, started);
    }

    /// Calls the observer now.
    pub fn report(&self) {
        let Some(observer) = &self.call.observer else { return };
        let Latest { progress, started, .. } = *self.latest();
        let fits = self.call.fits.each_ref().map(|count| count.load(Relaxed));
        if observer(&Progress { fits, seconds: started.elapsed().as_secs_f64(), ..progress })
            .is_break()
        {
            self.call.cancelled.store(true, Relaxed);
        }
        self.latest().reported = Instant::now();
    }

    /// Whether the call is cancelled, and whether its time is up.
    pub fn reasons(&self) -> [bool; 2] {
        if self.latest().reported.elapsed() >= HEARTBEAT {
            self.report();
        }
        let late = self.call.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        let reasons = [self.call.cancelled.load(Relaxed), late];
        let excused =
            |since: &Arc<OnceLock<Instant>>| since.get_or_init(Instant::now).elapsed() < GRACE;
        if reasons.contains(&true) && self.grace.as_ref().is_some_and(excused) {
            [false; 2]
        } else {
            reasons
        }
    }

    pub fn is_due(&self) -> bool {
        self.reasons().contains(&true)
    }
}
