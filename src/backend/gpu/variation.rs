//! PDHG iterations for a signal under total variation; see [`crate::backend::variation`].

use std::ops::Range;
use std::sync::Arc;

use super::device::Device;
use super::kernel::Kernel;
use super::queue::{Buffer, Queue};
use super::recorder::{Launch, Recorder, word, words};
use crate::backend::Work;
use crate::backend::variation::{RELAXATION, Variation, squared_norm, step_factors};
use crate::error::Result;
use crate::problem::differences::{Chain, Edges, MAX_AXES, Trails};
use crate::problem::loss::Properties;
use crate::problem::signal::Signal;

/// Longer chains are cut. One invocation walks each, and must stay well within the 65,535 loop
/// trips of Mesa's software adapter. So must one that sums the visits to a node.
const MAX_EDGES: usize = 1024;
const MAX_VISITS: usize = 30_000;
/// The bit of `params.wgsl`.
const NEGATIVE: u32 = 1 << 31;
/// The bytes that a chain reads and writes for each node.
const CHAIN_BYTES: usize = 100;

/// Whether one binding holds each of its buffers, and no node has too many edges.
pub(crate) fn fits(device: &Device, edges: &Edges) -> bool {
    let has_hub =
        |trails: &Trails| (0..edges.nodes()).any(|i| trails.slots.span(i).len() > MAX_VISITS);
    16 * edges.nodes().max(edges.slots() / 2) as u64 + 64 <= device.max_binding
        && 24 * MAX_EDGES as u64 + 128 <= device.max_binding
        && !matches!(edges, Edges::Graph(trails) if has_hub(trails))
}

pub(crate) struct OnGpu<'s> {
    recorder: Recorder,
    signal: Arc<Signal<'s>>,
    edges: Arc<Edges>,
    loss: Properties,
    /// See [`step_factors`].
    mean_visits: f64,
    factors: Vec<f64>,
    /// The tables and vectors that the shaders describe.
    nodes: Buffer,
    slots: Buffer,
    visits: Buffer,
    chains: Buffer,
    scratch: Buffer,
    x: [Buffer; 2],
    y: [Buffer; 2],
    /// The chains of each dispatch, which share out the scratch, and their nodes.
    batches: Vec<(Range<usize>, usize)>,
}

fn signed(index: usize, sign: f64) -> u32 {
    index as u32 | if sign < 0.0 { NEGATIVE } else { 0 }
}

/// A graph's `slots` and `visits`.
fn graph_tables(trails: &Trails) -> [Vec<u32>; 2] {
    let Trails { slots, visits, weights, .. } = trails;
    let starts = slots.starts.iter().map(|start| start + slots.starts.len() as u32);
    let entries = (0..slots.rows()).flat_map(|node| slots.row(node));
    let visit = |(&(node, sign), &weight): (&(u32, f32), &f64)| {
        [signed(node as usize, sign.into()), word(weight)]
    };
    [
        starts.chain(entries.map(|(slot, sign)| signed(slot, sign))).collect(),
        visits.iter().zip(weights).flat_map(visit).collect(),
    ]
}

impl<'s> OnGpu<'s> {
    pub fn new(queue: &Arc<Queue>, signal: Arc<Signal<'s>>, edges: Arc<Edges>) -> Self {
        let mut recorder = Recorder::new(queue);
        let mut chains =
            if edges.isotropic().is_some() { Vec::new() } else { edges.chains(MAX_EDGES) };
        // Neighbouring invocations wait for each other, so they get chains of like length.
        chains.sort_by_key(|chain| std::cmp::Reverse(chain.nodes));
        let [slots, visits] = match &*edges {
            Edges::Grid(_) => [Buffer::Unread, Buffer::Unread],
            Edges::Graph(trails) => {
                graph_tables(trails).map(|table| recorder.filled("graph", &table))
            }
        };

        let (mut table, mut batches, mut used, mut most) = (Vec::new(), Vec::new(), 0, 0);
        for (at, &Chain { first, step, nodes }) in chains.iter().enumerate() {
            let pairs = 3 * nodes + 1;
            if at == 0 || 2 * (used + pairs) + 16 > recorder.capacity {
                batches.push((at..at, 0));
                used = 0;
            }
            table.extend([first, step, nodes, used].map(|value| value as u32));
            batches
                .last_mut()
                .into_iter()
                .for_each(|last| *last = (last.0.start..at + 1, last.1 + nodes));
            used += pairs;
            most = most.max(used);
        }
        recorder.reserve_readback(edges.nodes() + edges.slots());
        let (mean_visits, factors) = step_factors(&edges, &chains);
        let mut gpu = Self {
            loss: signal.loss.properties(),
            mean_visits,
            factors,
            nodes: recorder.buffer("table of nodes", 4 * edges.nodes()),
            slots,
            visits,
            chains: recorder.filled("table of chains", &table),
            scratch: recorder.buffer("scratch for chains", 2 * most),
            x: [(); 2].map(|()| recorder.buffer("vector", edges.nodes())),
            y: [(); 2].map(|()| recorder.buffer("vector", edges.slots())),
            batches,
            recorder,
            signal: signal.clone(),
            edges,
        };
        gpu.set_signal(signal);
        gpu.recorder.dry_run = true;
        gpu.step(1.0, 1.0);
        gpu.recorder.dry_run = false;
        gpu
    }

    fn params(&self, span: Range<usize>, tau: f64, lambda: f64) -> Vec<u32> {
        let axes = if let Edges::Grid(grid) = &*self.edges { &grid.axes[..] } else { &[] };
        let strides = (0..MAX_AXES).map(|a| axes.get(a).map_or(1, |axis| axis.stride));
        let sides = (0..MAX_AXES).map(|a| axes.get(a).map_or(1, |axis| axis.side));
        let counts = strides.chain(sides).chain([axes.len().max(1), span.start, span.len()]);
        let (g, parameter) = (self.signal.shared, self.loss.parameter.unwrap_or(0.0));
        let numbers = [tau, lambda, RELAXATION, parameter, g.ridge, g.lower, g.upper];
        counts.map(|count| count as u32).chain(numbers.map(word)).collect()
    }
}

impl<'s> Variation<'s> for OnGpu<'s> {
    fn set_signal(&mut self, signal: Arc<Signal<'s>>) {
        let node =
            |(i, &factor)| [signal.weights[i], signal.y[i], signal.g(i).l1, factor].map(word);
        let table = Vec::from_iter(self.factors.iter().enumerate().flat_map(node));
        self.recorder.write(&self.nodes, 0, &table);
        self.signal = signal;
    }

    fn write(&mut self, x: &[f64], y: &[f64]) {
        for (buffers, values) in
            [(&self.x, words(x)), (&self.y, words(y))].into_iter().filter(|both| !both.1.is_empty())
        {
            buffers.iter().for_each(|buffer| self.recorder.write(buffer, 0, &values));
        }
    }

    fn step(&mut self, tau: f64, lambda: f64) {
        let (len, graph) = (self.edges.nodes(), matches!(*self.edges, Edges::Graph(_)));
        let ([x, ahead], [y, relaxed]) = (&self.x, &self.y);
        if let Some(grid) = self.edges.isotropic() {
            let params = self.params(0..len, tau * squared_norm(grid.axes.len()), lambda);
            self.recorder.launch(Launch {
                kernel: Kernel::Cells,
                buffers: &[ahead, y, relaxed],
                params: &params,
                threads: len,
                bytes: 4 * len + 12 * self.edges.slots(),
            });
        }
        for (span, nodes) in &self.batches {
            let params = self.params(span.clone(), tau * self.mean_visits, lambda);
            self.recorder.launch(Launch {
                kernel: Kernel::Chains { graph },
                buffers: &[&self.chains, &self.visits, ahead, y, relaxed, &self.scratch],
                params: &params,
                threads: span.len(),
                bytes: CHAIN_BYTES * nodes,
            });
        }
        let params = self.params(0..len, tau, lambda);
        self.recorder.launch(Launch {
            kernel: Kernel::Nodes { graph, loss: self.loss.shader },
            buffers: &[&self.nodes, &self.slots, relaxed, x, ahead],
            params: &params,
            threads: len,
            bytes: 32 * len + 4 * self.edges.slots(),
        });
    }

    fn submit(&mut self) {
        self.recorder.queue.catch_up();
        self.recorder.submit();
    }

    fn read(&mut self) -> Result<[Vec<f64>; 2]> {
        let (nodes, slots) = (self.edges.nodes(), self.edges.slots());
        let both = self.recorder.read(&[(&self.x[0], 0..nodes), (&self.y[0], 0..slots)]);
        let both = pollster::block_on(both)?;
        let (x, y) = both.split_at(nodes);
        Ok([x, y].map(|values| values.iter().copied().map(f64::from).collect()))
    }

    fn epsilon(&self) -> f64 {
        f32::EPSILON.into()
    }

    fn work(&self) -> Work {
        self.recorder.work
    }
}
