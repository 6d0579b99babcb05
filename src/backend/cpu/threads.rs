//! When a job is worth sharing among threads.

/// Below this many numbers touched, waking other threads costs more than it saves.
const PARALLEL_WORK: usize = 1 << 16;

/// How many threads a job of this size should use.
pub(super) fn threads_for(work: usize) -> usize {
    (work / PARALLEL_WORK).clamp(1, rayon::current_num_threads())
}
