//! Times single kernels for `benches/bandwidth.rs`. It is not part of the API, and may change.

use std::sync::Arc;
use std::time::Instant;

use rayon::prelude::*;

use crate::backend::cpu::Cpu;
use crate::backend::cpu::mask::hash;
use crate::backend::gpu::Gpu;
use crate::backend::{Backend, Prox, Read, Step, Update};
use crate::problem::linear::Linear;
use crate::problem::loss::Samples;
use crate::sparse::Csr;
use crate::{Adapter, Design, Loss, LossScale, Result, Synthetic};

/// 96 MiB of f32, three times over: well past any cache.
const STREAM: usize = 48 << 19;
const NODES: usize = 1_200_000;

/// The name of each kernel with its bytes per second, a bare read first.
pub type Rates = Vec<(&'static str, f64)>;

/// The best of several runs, since other processes only ever slow one down.
fn rate<B: ?Sized>(bytes: usize, on: &mut B, mut run: impl FnMut(&mut B) -> Result<()>) -> Result<f64> {
    let mut best = f64::INFINITY;
    for _ in 0..12 {
        let started = Instant::now();
        run(on)?;
        best = best.min(started.elapsed().as_secs_f64());
    }
    Ok(bytes as f64 / best)
}

fn wait<'a>(backend: &mut dyn Backend<'a>) -> Result<()> {
    backend.request(Read::Fence);
    backend.receive().map(drop)
}

/// K for the paper's graph at full width, and for one in which a hundred hubs share half the edges.
fn graphs() -> [Csr; 2] {
    let edge = |(i, j)| [(i, 1.0), (j, -1.0)];
    let cliques = (0..NODES).flat_map(|i| (i + 1..(i / 12 + 1) * 12).map(move |j| (i, j)));
    let spokes = |i: usize| [(i, i + 1), (i, i + 2), (hash(i as u32) as usize % 50, i), (50 + hash(i as u32) as usize % 50, i)];
    let mut hubs: Vec<_> = (100..NODES - 2).flat_map(spokes).collect();
    hubs.sort_unstable();
    [Csr::from_rows(NODES, cliques.map(edge)), Csr::from_rows(NODES, hubs.into_iter().map(edge))]
}

/// `number` is the size of the backend's numbers.
fn products<'a>(backend: &mut dyn Backend<'a>, a: &Linear<'a>, number: usize) -> Result<Rates> {
    let (n, p) = (a.x.rows, a.x.columns);
    backend.set_design(a, &(0..p as u32).collect::<Vec<_>>());
    backend.set_samples(a.samples.clone());
    let ones = |backend: &mut dyn Backend<'a>, len| {
        let id = backend.vector(len);
        backend.write(id, 0, &vec![1.0; len]);
        id
    };
    let [x, out, u] = [p, p, n].map(|len| ones(backend, len));
    let mut steps = vec![
        ("dense X·x", 4 * n * p, Step::Forward { out: u, x }),
        ("dense Xᵀ·u", 4 * n * p, Step::Adjoint { out, u }),
        ("gradient, X counted once", 4 * n * p, Step::Gradient { out, x, u }),
    ];
    let names = [["cliques K·x", "cliques Kᵀ·y"], ["hubs K·x", "hubs Kᵀ·y"]];
    for (k, names) in graphs().into_iter().zip(names) {
        for (matrix, name) in [k.clone(), k.transpose()].into_iter().zip(names) {
            // The least that any CSR product must move: indices, values, offsets and both vectors.
            let (len, columns) = (matrix.rows(), matrix.columns);
            let bytes = (4 + number) * (matrix.entries() + len) + number * columns;
            let (out, input) = (backend.vector(len), ones(backend, columns));
            let product = Some((1.0, backend.matrix(Arc::new(matrix)), input));
            let update = Update { out, len, own: None, terms: [None; 2], product, prox: Prox::None, echo: None };
            steps.push((name, bytes, Step::Update(update)));
        }
    }
    let time = |(name, bytes, step): (_, _, Step)| {
        let run = |backend: &mut (dyn Backend<'a> + '_)| {
            backend.run(&step);
            wait(backend)
        };
        Ok((name, rate(bytes, backend, run)?))
    };
    steps.into_iter().map(time).collect()
}

/// Measures on an adapter, or on the CPU, with X the paper's 5000 × 9010.
pub fn measure(adapter: Option<&Adapter>) -> Result<Rates> {
    let (x, y) = Synthetic::group_lasso(5000, 100, 100)?.data()?;
    let samples = Arc::new(Samples::new(Loss::Squared, y, &vec![1.0; x.nrows()], LossScale::Sum));
    let (centre, gain) = (vec![0.0; x.ncols()], vec![1.0; x.ncols()]);
    let a = Linear { x: Arc::new(Design::from(&x).0), centre, gain, samples };
    let (stream, products) = if let Some(adapter) = adapter {
        let mut gpu = Gpu::new(Arc::new(adapter.open()?));
        let (buffers, out) = ([(); 3].map(|()| gpu.vector(STREAM)), gpu.vector(STREAM / 512));
        buffers.iter().for_each(|&buffer| gpu.write(buffer, 0, &vec![1.0; STREAM]));
        let read = |gpu: &mut Gpu| {
            buffers.iter().for_each(|&buffer| gpu.stream(buffer, STREAM, out));
            wait(gpu)
        };
        (rate(12 * STREAM, &mut gpu, read)?, products(&mut gpu, &a, 4)?)
    } else {
        // Several streams a thread, as in the products, since one alone does not fill the bus.
        let sum = |part: &[u32]| {
            let lines: Vec<_> = part.chunks(part.len() / 4).collect();
            let fours = lines[0].iter().zip(lines[1]).zip(lines[2]).zip(lines[3]);
            pulp::Arch::new().dispatch(|| fours.fold(0, |sum, (((a, b), c), d)| sum ^ a ^ b ^ c ^ d))
        };
        let read = |values: &mut Vec<u32>| {
            std::hint::black_box(values.par_chunks(1 << 20).map(sum).max());
            Ok(())
        };
        (rate(12 * STREAM, &mut vec![1; 3 * STREAM], read)?, products(&mut Cpu::default(), &a, 8)?)
    };
    Ok(std::iter::once(("streaming read", stream)).chain(products).collect())
}
