//! Pools of threads, and when a job is worth sharing among them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::iter::from_fn;
use std::sync::{Arc, Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result};

/// Below this many numbers touched, waking other threads costs more than it saves.
const PARALLEL_WORK: usize = 1 << 16;

/// How many threads a job of this size should use.
pub(crate) fn threads_for(work: usize) -> usize {
    (work / PARALLEL_WORK).clamp(1, rayon::current_num_threads())
}

/// How many items of this size make a task that is worth a thread.
pub(crate) fn items_per_task(work: usize) -> usize {
    PARALLEL_WORK.div_ceil(work.max(1))
}

/// With 0 threads it has one for each core.
pub(crate) fn pool(threads: usize) -> Result<ThreadPool> {
    let built = ThreadPoolBuilder::new().num_threads(threads).build();
    built.map_err(|error| Error::device("cpu", format!("cannot start threads: {error}")))
}

/// `job` for each item, in order. The first error in that order is returned.
///
/// If they are `concurrent`, the threads are divided into smaller pools, each with one job at a time. In one pool, a
/// thread that held a lock might take up another job while it waited, and then wait for itself.
pub(crate) fn for_each<T: Send, R: Send>(
    concurrent: bool,
    items: impl IntoIterator<Item = T>,
    job: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    thread_local! {
        /// By the logarithm of their size. They end with this thread, and so with its call.
        static POOLS: RefCell<BTreeMap<u32, Vec<Arc<ThreadPool>>>> = RefCell::default();
    }
    let (items, threads) = (Vec::from_iter(items), rayon::current_num_threads());
    let count = items.len().min(threads);
    if !concurrent || count < 2 {
        return items.into_iter().map(job).collect();
    }
    let size = (threads / count).ilog2();
    let pools = POOLS.with_borrow_mut(|all| {
        let own = all.entry(size).or_default();
        while own.len() < count {
            own.push(pool(1 << size)?.into());
        }
        Ok::<_, Error>(own[..count].to_vec())
    })?;
    let mut results = Vec::from_iter(items.iter().map(|_| None));
    let waiting = Mutex::new(items.into_iter().zip(&mut results));
    let next = || waiting.lock().unwrap_or_else(PoisonError::into_inner).next();
    on_each(&pools, &|| from_fn(next).for_each(|(item, result)| *result = Some(job(item))));
    results.into_iter().flatten().collect()
}

fn on_each(pools: &[Arc<ThreadPool>], work: &(dyn Fn() + Sync)) {
    if let [first, others @ ..] = pools {
        first.in_place_scope(|scope| {
            scope.spawn(|_| work());
            on_each(others, work);
        });
    }
}

#[test]
fn concurrent_jobs_meet_keep_their_order_and_may_hold_a_lock() {
    use rayon::prelude::*;
    let (barrier, lock) = (std::sync::Barrier::new(3), Mutex::new(()));
    let job = |item: usize| {
        barrier.wait();
        let _held = lock.lock();
        crate::error::ensure!(item < 30, "{item}");
        Ok((0..1000).into_par_iter().map(|_| item).sum::<usize>())
    };
    pool(3).unwrap().install(|| {
        assert_eq!(
            for_each(true, 0..30, job).unwrap(),
            Vec::from_iter((0..30).map(|item| 1000 * item))
        );
        assert_eq!(for_each(true, 0..36, job).unwrap_err().to_string(), "30");
    });
}
