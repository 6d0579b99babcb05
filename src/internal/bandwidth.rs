//! Times single kernels for `benches/bandwidth.rs`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rayon::prelude::*;

use crate::backend::cpu::Cpu;
use crate::backend::cpu::mask::hash;
use crate::backend::gpu::Gpu;
use crate::backend::gpu::design::{self, View};
use crate::backend::gpu::queue::Queue;
use crate::backend::{Backend, Id, Product, Prox, Read, Shard, Step, Update};
use crate::problem::linear::Linear;
use crate::problem::lower::{Style, lower};
use crate::progress::Interrupt;
use crate::{Adapter, Design, Loss, LossScale, Penalty, Problem, Result, Synthetic};

/// The numbers of the bare read: about as many as X has.
const STREAM: usize = 44 << 20;
const NODES: usize = 1_200_000;

/// The name of each kernel with its bytes per second, a bare read first.
pub type Rates = Vec<(&'static str, f64)>;

const ROUNDS: usize = 31;

/// As many right-hand sides as a usual cross-validation has folds.
const SIDES: usize = 5;

enum Task {
    Stream,
    Step(Step),
    /// The product on every shard together.
    Together(Product),
}

/// A kernel's name, the bytes that it must move, and its task.
type Job = (&'static str, usize, Task);

/// Takes each job's median time. They take turns, so that a busy spell slows all alike.
fn race(jobs: &[Job], mut run: impl FnMut(&Task) -> Result<()>) -> Result<Rates> {
    let mut times = vec![Vec::new(); jobs.len()];
    for _ in 0..ROUNDS {
        for ((.., task), times) in jobs.iter().zip(&mut times) {
            let started = Instant::now();
            run(task)?;
            times.push(started.elapsed());
        }
    }
    times.iter_mut().for_each(|times| times.sort());
    let rate = |(job, times): (&Job, Vec<Duration>)| {
        (job.0, job.1 as f64 / times[ROUNDS / 2].as_secs_f64())
    };
    Ok(jobs.iter().zip(times).map(rate).collect())
}

/// The paper's graph at full width, and one in which a hundred hubs have half of the edges.
fn graphs() -> [Penalty; 2] {
    let cliques = (0..NODES).flat_map(|i| (i + 1..(i / 12 + 1) * 12).map(move |j| (i, j)));
    let hub = |i: usize| hash(i as u32) as usize % 50;
    let spokes = |i: usize| [(i, i + 1), (i, i + 2), (hub(i), i), (50 + hub(i), i)];
    [Penalty::graph(cliques), Penalty::graph((100..NODES - 2).flat_map(spokes))]
}

fn ones(backend: &mut dyn Backend, len: usize) -> Id {
    let id = backend.vector(len);
    backend.write(id, 0, &vec![1.0; len]);
    id
}

/// `number` is the size of the backends' numbers.
fn jobs(shards: &mut [Shard<'_>; SIDES], a: &Linear<'_>, number: usize) -> Result<Vec<Job>> {
    let (n, p) = (a.x.rows, a.x.columns);
    let samples = Arc::new(Loss::Squared.samples(vec![0.0; n], &vec![1.0; n], LossScale::Sum));
    let [[x, out, u], ..] = shards.each_mut().map(|shard| {
        shard.set_samples(samples.clone());
        [p, p, n].map(|len| ones(&mut **shard, len))
    });
    let (forward, adjoint, backend) =
        (Product::forward(u, x), Product::adjoint(out, u), &mut *shards[0]);
    let alone = |product| Task::Step(Step::Product(product));
    let mut jobs = vec![
        ("streaming read", 4 * STREAM, Task::Stream),
        ("dense X·x", 4 * n * p, alone(forward)),
        ("the same for five x", 4 * n * p, Task::Together(forward)),
        ("dense Xᵀ·u", 4 * n * p, alone(adjoint)),
        ("the same for five u", 4 * n * p, Task::Together(adjoint)),
        ("gradient, X counted once", 4 * n * p, alone(Product::gradient(out, x, u))),
    ];
    let names = [["cliques K·x", "cliques Kᵀ·y"], ["hubs K·x", "hubs Kᵀ·y"]];
    for (graph, names) in graphs().into_iter().zip(names) {
        let k =
            lower(&Problem::signal(&vec![0.0; NODES]).penalty(graph).build()?, Style::Paper, true)?
                .k;
        for (matrix, name) in [k.clone(), Arc::new(k.transpose())].into_iter().zip(names) {
            // What a CSR product moves: indices, values, offsets and both vectors, once each.
            let (len, columns) = (matrix.rows(), matrix.columns);
            let bytes = (4 + number) * (matrix.entries() + len) + number * columns;
            let (out, input) = (backend.vector(len), ones(backend, columns));
            let product = Some((1.0, backend.matrix(matrix), input));
            let update = Update {
                out,
                len,
                own: None,
                terms: [None; 2],
                product,
                prox: Prox::None,
                second: None,
            };
            jobs.push((name, bytes, Task::Step(Step::Update(update))));
        }
    }
    Ok(jobs)
}

/// Reads four streams at once, since one alone does not fill the bus.
fn stream(values: &[u32]) -> u32 {
    let lines: Vec<_> = values.chunks(values.len() / 4).collect();
    let fours = lines[0].iter().zip(lines[1]).zip(lines[2]).zip(lines[3]);
    pulp::Arch::new().dispatch(|| fours.fold(0, |sum, (((a, b), c), d)| sum ^ a ^ b ^ c ^ d))
}

/// Measures on an adapter, or on the CPU, with X the paper's 5000 × 9010.
pub fn measure(adapter: Option<&Adapter>) -> Result<Rates> {
    let (x, _) = Synthetic::group_lasso(5000, 100, 100)?.data()?;
    let a = Linear::plain(Arc::new(Design::from(&x).0));
    let run = |shards: &mut [Shard<'_>; SIDES], task: &Task| {
        match task {
            Task::Stream => {}
            Task::Step(step) => shards[0].run(step),
            Task::Together(product) => {
                Shard::multiply(shards.iter_mut().map(|shard| (shard, *product)))
            }
        }
        shards[0].request(Read::Fence);
        shards[0].receive().map(drop)
    };
    let Some(adapter) = adapter else {
        let values = vec![1; STREAM];
        let mut shards = [(); SIDES].map(|()| {
            let mut cpu = Cpu::default();
            cpu.design = Some(a.clone());
            Shard::Cpu(cpu)
        });
        return race(&jobs(&mut shards, &a, 8)?, |task| {
            if let Task::Stream = task {
                std::hint::black_box(values.par_chunks(1 << 20).map(stream).max());
            }
            run(&mut shards, task)
        });
    };
    let (queue, features) =
        (Queue::new(Arc::new(adapter.open()?)), Vec::from_iter(0..a.features() as u32));
    let design = design::Design::new(&queue, &a, &features, &Interrupt::default());
    let mut shards = [(); SIDES].map(|()| {
        let mut gpu = Gpu::new(&queue);
        gpu.design = Some(View::new(&design, &a, &features, &[]));
        Shard::Gpu(Box::new(gpu))
    });
    let mut reader = Gpu::new(&queue);
    let (halves, out) =
        ([(); 2].map(|()| ones(&mut reader, STREAM / 2)), reader.vector(STREAM / 1024));
    race(&jobs(&mut shards, &a, 4)?, |task| {
        if let Task::Stream = task {
            halves.iter().for_each(|&half| reader.stream(half, STREAM / 2, out));
        }
        run(&mut shards, task)
    })
}
