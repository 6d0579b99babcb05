//! The dispatches that wait for one device, and the thread that submits them.
//!
//! All the fits of a call share a queue for each shard, so their steps run in the order in which
//! they were recorded. Where there are several devices, each has a thread for its [`Submitter`]. A
//! slow driver then holds up no other device, and the host waits only by joining futures.

use std::mem::take;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::JoinHandle;

use futures::channel::oneshot;

use super::device::{Device, PARAMS_BYTES};
use super::kernel::Kernel;
use super::pipeline::Pipeline;
use super::submitter::{Bound, Span, Submission, Submitter};
use super::timing::{Delay, Timed};
use crate::backend::Tally;
use crate::backend::gpu::device::MAX_DISPATCHES;
use crate::error::{Error, Result};

/// A storage buffer. Its memory is freed with its last clone.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Buffer {
    Made(wgpu::Buffer),
    /// Stand-ins for bindings that a kernel variant never touches, or that a fault left unmade.
    Unread,
    Unwritten,
}

type Task = Box<dyn FnOnce(&Submitter) + Send>;

pub(crate) struct Queue {
    submitter: Arc<Submitter>,
    thread: Option<(mpsc::Sender<Task>, JoinHandle<()>)>,
    /// The threads that compile its kernels. None may be inside the driver when the process ends.
    compilers: Mutex<Vec<JoinHandle<()>>>,
    state: Mutex<State>,
    /// Last, so that the device outlives the buffers.
    pub device: Arc<Device>,
}

#[derive(Default)]
struct State {
    tick: Option<Bound>,
    next: Submission,
    /// What the queued dispatches read, and what those submitted since the last wait do.
    queued_bytes: usize,
    submitted_bytes: usize,
    ticks: u32,
    #[cfg(test)]
    staged: usize,
}

impl State {
    fn push(&mut self, bound: Bound, groups: usize, params: &[u32], work: &mut Tally) {
        self.next.dispatches.push((bound, groups));
        self.next.params.extend(params);
        self.next.params.resize(self.next.dispatches.len() * PARAMS_BYTES as usize / 4, 0);
        work.dispatches += 1;
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        if let Some((jobs, thread)) = self.thread.take() {
            drop(jobs);
            // The submitter turns its panics into faults.
            drop(thread.join());
        }
        let compilers = self.compilers.get_mut().unwrap_or_else(PoisonError::into_inner);
        compilers.drain(..).for_each(|thread| drop(thread.join()));
    }
}

impl Queue {
    #[cfg(test)]
    pub fn new(device: Arc<Device>) -> Arc<Self> {
        Self::timed(device, Timed::Nothing)
    }

    /// One whose caller submits, which spares a lone device the change of thread.
    pub fn timed(device: Arc<Device>, timed: Timed) -> Arc<Self> {
        Arc::new(Self::without_thread(device, timed))
    }

    /// One with a thread of its own, if the system allows one more.
    pub fn concurrent(device: Arc<Device>, timed: Timed) -> Arc<Self> {
        let (mut queue, (jobs, inbox)) =
            (Self::without_thread(device, timed), mpsc::channel::<Task>());
        let submitter = queue.submitter.clone();
        let serve = move || inbox.into_iter().for_each(|job| job(&submitter));
        let thread = std::thread::Builder::new().name("proxsplit device".into()).spawn(serve);
        queue.thread = thread.ok().map(|thread| (jobs, thread));
        Arc::new(queue)
    }

    fn without_thread(device: Arc<Device>, timed: Timed) -> Self {
        let submitter = Arc::new(Submitter::new(device.clone(), timed));
        let (compilers, state) = Default::default();
        let queue = Self { device, submitter, thread: None, compilers, state };
        let ticks = queue.submitter.fixtures.as_ref().map(|made| Buffer::Made(made.ticks.clone()));
        let tick = ticks.and_then(|ticks| queue.bind(Kernel::Tick, &[ticks]));
        queue.state().tick = tick;
        queue
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn post(&self, job: impl FnOnce(&Submitter) + Send + 'static) {
        match &self.thread {
            Some((jobs, _)) => drop(jobs.send(Box::new(job))),
            None => job(&self.submitter),
        }
    }

    /// Runs `job` after all that has been posted.
    fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Submitter) -> T + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (reply, answer) = oneshot::channel();
        self.post(move |submitter| drop(reply.send(job(submitter))));
        answer
    }

    /// Ends when the device has done all that was submitted.
    pub(super) fn idle(&self) -> oneshot::Receiver<()> {
        self.ask(Submitter::drain)
    }

    pub(super) fn delayed<T>(&self, delay: Delay, job: impl FnOnce() -> T) -> T {
        self.submitter.timing.delayed(delay, job)
    }

    /// The bytes of all mapped buffers and writes so far, for each of which wgpu allocates.
    #[cfg(test)]
    pub fn staged(&self) -> usize {
        self.state().staged
    }

    #[cfg(test)]
    pub(super) fn note_staged(&self, bytes: usize) {
        self.state().staged += bytes;
    }

    /// By the device's clock, up to the last read. It stays 0 without timestamps.
    pub fn kernel_seconds(&self) -> f64 {
        self.submitter.timing.kernel_seconds()
    }

    /// A new one starts to compile on a thread of its own, and is waited for only when it is submitted.
    fn pipeline(&self, kernel: Kernel) -> Arc<Pipeline> {
        let (pipeline, is_new) = self.device.pipeline(kernel);
        if is_new {
            let (own, device) = (pipeline.clone(), self.device.clone());
            let compile = move || drop(device.compiled(&own));
            let thread =
                std::thread::Builder::new().name("proxsplit compiler".into()).spawn(compile);
            self.compilers.lock().unwrap_or_else(PoisonError::into_inner).extend(thread);
        }
        pipeline
    }

    /// Starts to compile kernels that will soon be needed.
    pub fn prepare(&self, kernels: impl IntoIterator<Item = Kernel>) {
        kernels.into_iter().for_each(|kernel| drop(self.attempt(|| Ok(self.pipeline(kernel)))));
    }

    /// Runs wgpu calls that do not wait, unless the device has already failed.
    pub(super) fn attempt<T>(&self, calls: impl FnOnce() -> Result<T, String>) -> Option<T> {
        self.submitter.attempt(calls)
    }

    /// Stops the queue.
    pub(super) fn fail(&self, cause: String) {
        self.submitter.fault.get_or_init(|| cause);
    }

    pub fn fault(&self) -> Option<Error> {
        self.submitter.fault.get().map(|_| self.submitter.error())
    }

    pub(super) fn bind(&self, kernel: Kernel, buffers: &[Buffer]) -> Option<Bound> {
        let fixtures = self.submitter.fixtures.as_ref()?;
        self.attempt(|| {
            let pipeline = self.pipeline(kernel);
            let params = wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                buffer: &fixtures.params,
                offset: 0,
                size: wgpu::BufferSize::new(PARAMS_BYTES),
            });
            let storage = buffers.iter().map(|buffer| match buffer {
                Buffer::Made(buffer) => buffer.as_entire_binding(),
                Buffer::Unread => fixtures.unread.as_entire_binding(),
                Buffer::Unwritten => fixtures.unwritten.as_entire_binding(),
            });
            let resources = std::iter::once(params).chain(storage).zip(0..);
            let entries: Vec<_> = resources
                .map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource })
                .collect();
            let (label, layout) = (None, &pipeline.layout);
            let options = wgpu::BindGroupDescriptor { label, layout, entries: &entries };
            let group = self.device.raw().create_bind_group(&options);
            Ok(Arc::new((pipeline, group)))
        })
    }

    /// Adds a dispatch that reads about this many `bytes`.
    pub(super) fn push(
        &self,
        bound: Bound,
        groups: usize,
        params: &[u32],
        bytes: usize,
        work: &mut Tally,
    ) {
        // Even an empty dispatch takes time, and a slot of parameters.
        let bytes = bytes.max(self.device.submission_bytes / MAX_DISPATCHES);
        let mut state = self.state();
        if state.queued_bytes + bytes > self.device.submission_bytes
            && !state.next.dispatches.is_empty()
        {
            self.submit_next(&mut state, None, work);
        }
        state.queued_bytes += bytes;
        state.push(bound, groups, params, work);
    }

    /// Writes `words` from `offset`, after all that is queued.
    pub(super) fn write(
        &self,
        buffer: &wgpu::Buffer,
        offset: usize,
        words: &[u32],
        work: &mut Tally,
    ) {
        #[cfg(test)]
        self.note_staged(4 * words.len());
        // wgpu runs writes before the next submission, so earlier steps must go first.
        self.submit(work);
        if self.thread.is_none() {
            return self.submitter.write(buffer, offset, words);
        }
        let (buffer, words) = (buffer.clone(), words.to_vec());
        self.post(move |submitter| submitter.write(&buffer, offset, &words));
    }

    /// Copies these words of a mapped buffer, before the dispatches that are added next. The buffer is
    /// mapped again once the device is [idle](Self::idle).
    pub(super) fn send(&self, mapped: Span, to: &wgpu::Buffer, work: &mut Tally) {
        self.submit(work);
        self.state().next.upload = Some((mapped, to.clone()));
    }

    /// Waits if more than one full submission may still be running.
    pub(super) fn catch_up(&self) {
        if self.state().submitted_bytes > self.device.submission_bytes {
            self.state().submitted_bytes = 0;
            _ = pollster::block_on(self.ask(Submitter::wait));
        }
    }

    pub(super) fn submit(&self, work: &mut Tally) {
        let mut state = self.state();
        if !state.next.dispatches.is_empty() {
            self.submit_next(&mut state, None, work);
        }
    }

    /// Returns the count that `tick.wgsl` should then have reached.
    fn submit_next(
        &self,
        state: &mut State,
        copies: Option<(wgpu::Buffer, Vec<Span>)>,
        work: &mut Tally,
    ) -> u32 {
        if let Some(tick) = state.tick.clone().filter(|_| !state.next.dispatches.is_empty()) {
            state.push(tick, 1, &[], work);
            state.ticks = state.ticks.wrapping_add(1);
        }
        state.submitted_bytes += take(&mut state.queued_bytes);
        work.submissions += 1;
        let submission = Submission { copies, ..take(&mut state.next) };
        self.post(|submitter| submitter.submit(submission));
        state.ticks
    }

    /// Submits everything now, with copies of these words. The future waits for them.
    pub(super) fn read(
        self: &Arc<Self>,
        readback: Option<wgpu::Buffer>,
        parts: Vec<Span>,
        work: &mut Tally,
    ) -> impl Future<Output = Result<Vec<f32>>> + use<> {
        let (queue, words) = (self.clone(), parts.iter().map(|part| part.1.len()).sum());
        let ticks = self.submit_next(
            &mut self.state(),
            readback.clone().map(|readback| (readback, parts)),
            work,
        );
        async move {
            queue.state().submitted_bytes = 0;
            let values = queue.ask(move |submitter| submitter.receive(&readback?, words, ticks));
            values.await.ok().flatten().ok_or_else(|| queue.submitter.error())
        }
    }
}
