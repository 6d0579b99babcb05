//! Each kernel against its CPU twin, and the CPU kernels against their definitions.

use std::sync::{Arc, LazyLock};

use ndarray::{Array2, ShapeBuilder};
use pollster::block_on;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::cpu::Cpu;
use super::gpu::Gpu;
use super::gpu::device::Device;
use super::gpu::kernel::{Ball, Ending, Kernel, Tile};
use super::gpu::queue::Queue;
use super::*;
use crate::problem::form::{Block, Norm};
use crate::problem::linear::Linear;
use crate::problem::scalar::Scalar;
use crate::vector::{dot, largest, plus, which};
use crate::{Design, Loss, LossScale};

/// Both tile shapes, each with roomy bindings and with ones that force chunks.
static DEVICES: LazyLock<Vec<Arc<Device>>> = LazyLock::new(|| {
    let shapes = [Tile::SOFTWARE, Tile::HARDWARE]
        .into_iter()
        .flat_map(|tile| [(tile, 1 << 27), (tile, 1 << 17)]);
    let open = |(tile, max_binding)| {
        let mut device =
            crate::adapters().first().expect("these tests need an adapter").open().unwrap();
        (device.tile, device.max_binding) = (tile, max_binding);
        Arc::new(device)
    };
    shapes.map(open).collect()
});

type Any<'b, 'a> = &'b mut Shard<'a>;

fn on<'a>(device: &Arc<Device>) -> Shard<'a> {
    Shard::Gpu(Box::new(Gpu::new(&Queue::new(device.clone()))))
}

fn numbers(random: &mut Random, len: usize) -> Vec<f64> {
    (0..len).map(|_| random.random_range(-1.0..1.0)).collect()
}

fn filled(backend: Any<'_, '_>, values: &[f64]) -> Id {
    let id = backend.vector(values.len());
    backend.write(id, 0, values);
    id
}

fn read(backend: Any<'_, '_>, vector: Id, len: usize) -> Vec<f64> {
    block_on(backend.read(Read::Vector(vector, len))).unwrap()
}

#[track_caller]
fn assert_close(got: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    assert_eq!(got.len(), expected.len(), "{what}");
    assert!(got.iter().all(|value| value.is_finite()), "{what}");
    let (error, size) = (largest(plus(got, -1.0, expected)), largest(expected.iter().copied()));
    assert!(error <= tolerance * size, "{what}: off by {error:e} in {size:e}");
}

/// Runs a job on the CPU and on each device, compares them, and returns the CPU's result.
#[track_caller]
fn twins<'a>(what: &str, tolerance: f64, job: impl Fn(Any<'_, 'a>) -> Vec<f64>) -> Vec<f64> {
    let expected = job(&mut Shard::Cpu(Cpu::default()));
    for device in DEVICES.iter() {
        let got = job(&mut on(device));
        assert_close(
            &got,
            &expected,
            tolerance,
            &format!("{what}, {:?}, {} bytes", device.tile, device.max_binding),
        );
    }
    expected
}

fn samples(random: &mut Random, loss: Loss, n: usize) -> Arc<Samples> {
    let y = numbers(random, n)
        .iter()
        .map(|&y| if loss.is_classifier() { y.signum() } else { y })
        .collect();
    let weights: Vec<f64> =
        (0..n).map(|i| if i % 7 == 3 { 0.0 } else { random.random_range(0.2..3.0) }).collect();
    Arc::new(loss.samples(y, &weights, LossScale::Sum))
}

fn upload(queue: &Arc<Queue>, a: &Linear<'_>, features: &[u32]) -> Arc<gpu::design::Design> {
    gpu::design::Design::upload(&[(queue, features)], a, &Default::default()).remove(0)
}

fn set_design<'a>(backend: Any<'_, 'a>, a: &Linear<'a>, features: &[u32]) {
    match backend {
        Shard::Cpu(cpu) => cpu.design = Some(a.select(features, None)),
        Shard::Gpu(gpu) => {
            let design = upload(gpu.queue(), a, features);
            gpu.design = Some(gpu::design::View::new(&design, a, features, &[]));
        }
    }
}

fn plain(out: Id, len: usize) -> Update {
    Update { out, len, own: None, terms: [None; 2], product: None, prox: Prox::None, second: None }
}

#[test]
fn design_products_match_the_written_out_matrix() {
    let mut random = Random::seed_from_u64(1);
    for (case, (n, p)) in [
        (1, 1),
        (7, 9),
        (65, 1031),
        (300, 70),
        (3001, 5),
        (9, 4203),
        (131, 257),
        (40, 333),
        (3, 16_400),
    ]
    .into_iter()
    .enumerate()
    {
        // One column has no zeros and a large mean; the others are half empty.
        let entry = |(_, j)| {
            if j == 0 {
                1e3 + random.random::<f32>()
            } else {
                random.random_range(-1.0f32..1.0).max(0.0)
            }
        };
        let x = Array2::from_shape_fn((n, p).set_f(case % 2 == 1), entry);
        let wide = x.mapv(f64::from);
        let sparse = [
            sprs::CsMat::csr_from_dense(wide.view(), 0.0),
            sprs::CsMat::csc_from_dense(wide.view(), 0.0),
        ];
        let (mut centre, gain, samples) = (
            numbers(&mut random, p),
            numbers(&mut random, p + 1),
            samples(&mut random, Loss::Logistic, n),
        );
        centre[0] = 1e3;
        let features = which(p + 1, |j| case < 4 || j % 3 != 1 || (case == 8 && j > 100));
        let a = |i: usize, j: usize| {
            samples.root[i] * gain[j] * if j < p { wide[(i, j)] - centre[j] } else { 1.0 }
        };
        let (v, u) = (numbers(&mut random, features.len()), numbers(&mut random, n));
        let adjoint = |u: &[f64]| -> Vec<f64> {
            features.iter().map(|&j| (0..n).map(|i| a(i, j as usize) * u[i]).sum()).collect()
        };
        let eta: Vec<f64> = (0..n)
            .map(|i| features.iter().zip(&v).map(|(&j, v)| a(i, j as usize) * v).sum())
            .collect();
        let expected = [eta.clone(), adjoint(&u), adjoint(&samples.gradient(&eta))].concat();

        for design in [Design::from(&x), Design::from(&wide), Design::from(&sparse[case % 2])] {
            let linear = Linear {
                x: Arc::new(design.0),
                centre: centre.clone(),
                gain: gain.clone(),
                root: samples.root[..].into(),
                reads: Arc::default(),
            };
            let got = twins(&format!("{:?}", linear.x), 2e-5, |backend| {
                set_design(backend, &linear, &features);
                backend.set_samples(samples.clone());
                let (x, u, eta) = (filled(backend, &v), filled(backend, &u), backend.vector(n));
                let (back, gradient) = (backend.vector(v.len()), backend.vector(v.len()));
                backend.run(&Step::Product(Product::forward(eta, x)));
                backend.run(&Step::Product(Product::adjoint(back, u)));
                backend.run(&Step::Product(Product::gradient(gradient, x, u)));
                [
                    read(backend, eta, n),
                    read(backend, back, v.len()),
                    read(backend, gradient, v.len()),
                ]
                .concat()
            });
            assert_close(&got, &expected, 1e-10, "the CPU");
            let (left, right) = (dot(&got[..n], &u), dot(&got[n..n + v.len()], &v));
            assert!(
                (left - right).abs() <= 1e-9 * (1.0 + left.abs()),
                "Aᵀ is not the adjoint of A"
            );
        }
    }
}

#[test]
fn sparse_products_handle_rows_of_any_length() {
    let mut random = Random::seed_from_u64(2);
    type Width = fn(usize) -> usize;
    let shapes: [(usize, Width); 5] = [
        (1, |_| 0),
        (9001, |_| 1),
        (5003, |_| 2),
        (2999, |i| i * i % 11),
        (70, |i| [0, 64, 65, 256, 257, 9000, 70_001][i % 7] / (1 + i / 7 * 50)),
    ];
    for (rows, width) in shapes {
        let columns = 1237;
        let mut matrix = Csr::new(columns);
        (0..rows).for_each(|i| {
            matrix.push(
                (0..width(i))
                    .map(|_| (random.random_range(0..columns), random.random_range(-1.0..1.0))),
            )
        });
        let (x, y) = (numbers(&mut random, columns), numbers(&mut random, rows));
        let product = |matrix: Csr, input: &[f64]| {
            let matrix = Arc::new(matrix);
            let got = twins("a sparse product", 2e-5, |backend| {
                let (input, out) = (filled(backend, input), backend.vector(matrix.rows()));
                let product = Some((1.0, backend.matrix(matrix.clone()), input));
                backend.run(&Step::Update(Update { product, ..plain(out, matrix.rows()) }));
                read(backend, out, matrix.rows())
            });
            assert_close(&got, &matrix.times(input), 1e-12, "the CPU");
            got
        };
        let (back, forth) = (product(matrix.transpose(), &y), product(matrix, &x));
        assert!((dot(&forth, &y) - dot(&back, &x)).abs() <= 1e-9, "Kᵀ is not the adjoint of K");
    }
}

fn scalars(random: &mut Random, len: usize) -> Vec<Scalar> {
    let mut maybe = |absent: f64, scale: f64| {
        if random.random() { absent } else { scale * random.random::<f64>() }
    };
    let draw = |_| Scalar {
        l1: maybe(0.0, 1.0),
        ridge: maybe(0.0, 2.0),
        lower: maybe(f64::NEG_INFINITY, -0.5),
        upper: maybe(f64::INFINITY, 0.5),
    };
    (0..len).map(draw).collect()
}

#[test]
fn fused_updates_follow_their_formula() {
    let mut random = Random::seed_from_u64(3);
    for (case, len) in [1, 17, 255, 1025, 4001].into_iter().enumerate() {
        let [old, second_values, a, b, limits, diagonal] =
            [(); 6].map(|()| numbers(&mut random, len));
        let (table, (step, lambda)) = (scalars(&mut random, len), (0.7, 0.4));
        let got = twins("an update", 2e-6, |backend| {
            let [out, second, a, b, limits] =
                [&old, &second_values, &a, &b, &limits].map(|values| filled(backend, values));
            let (table, matrix) = (
                filled(backend, bytemuck::cast_slice(&table)),
                backend.matrix(Arc::new(Csr::diagonal(&diagonal))),
            );
            let prox = match case {
                0 => Prox::None,
                1 | 2 => Prox::Clip { limits, lambda },
                _ => Prox::Scalar { table, step, lambda, conjugate: case == 4 },
            };
            let also =
                Some(SecondOutput { out: second, new: 1.5, old: -0.5, own: 0.25, feed: 0.125 });
            let (terms, product) = ([Some((2.0, a)), Some((-0.3, b))], Some((0.6, matrix, a)));
            backend.run(&Step::Update(Update {
                out,
                len,
                own: Some(0.9),
                terms,
                product,
                prox,
                second: also,
            }));
            [read(backend, out, len), read(backend, second, len)].concat()
        });
        let new = (0..len).map(|i| {
            let v = 0.9 * old[i] + 0.125 * second_values[i] + 2.0 * a[i] - 0.3 * b[i]
                + 0.6 * diagonal[i] * a[i];
            match case {
                1 | 2 if limits[i] >= 0.0 => v.clamp(-lambda * limits[i], lambda * limits[i]),
                3 => table[i].prox(v, step, lambda),
                4 => table[i].conjugate_prox(v, step, lambda),
                _ => v,
            }
        });
        let new: Vec<f64> = new.collect();
        let second = (0..len).map(|i| 1.5 * new[i] - 0.5 * old[i] + 0.25 * second_values[i]);
        assert_close(
            &got,
            &new.iter().copied().chain(second).collect::<Vec<_>>(),
            1e-14,
            "the CPU",
        );
    }
}

/// Moreau: v splits into prox_f(v) + prox_f*(v), and only the right split makes Fenchel's
/// inequality f(a) + f*(b) ≥ ⟨a, b⟩ an equality.
#[test]
fn scalar_proxes_satisfy_moreaus_identity() {
    let mut random = Random::seed_from_u64(4);
    for (f, v) in scalars(&mut random, 500).into_iter().zip(numbers(&mut random, 500)) {
        let (sigma, lambda, v) = (0.6, 0.8, 3.0 * v);
        let y = f.conjugate_prox(v, sigma, lambda);
        let x = (v - y) / sigma;
        assert!((f.clamp(x) - x).abs() < 1e-14);
        let slack =
            f.value(x, lambda) + f.conjugate(f.into_conjugate_domain(y, lambda), lambda) - x * y;
        assert!(slack.abs() < 1e-13, "{f:?} at {v}: {slack}");
    }
}

#[test]
fn loss_kernels_match_and_satisfy_moreaus_identity() {
    let mut random = Random::seed_from_u64(5);
    for loss in Loss::all(0.4) {
        for (n, sigma, size) in [(1, 1.0, 1.0), (777, 0.05, 0.5), (259, 3.0, 30.0)] {
            let samples = samples(&mut random, loss, n);
            let v = samples.weighted(&plus(&vec![0.0; n], size, &numbers(&mut random, n)));
            let apply = |step: &dyn Fn(Id) -> Step| {
                twins(&format!("{loss}"), 2e-5, |backend| {
                    backend.set_samples(samples.clone());
                    let u = filled(backend, &v);
                    backend.run(&step(u));
                    read(backend, u, n)
                })
            };
            let mut u = apply(&|u| Step::LossProx { u, sigma });
            if loss == Loss::Sqrt {
                cpu::project::project(Norm::Q(2.0), &mut u, &[1.0], 1.0);
            }
            let eta: Vec<f64> = plus(&v, -1.0, &u).iter().map(|rest| rest / sigma).collect();
            let slack = samples.value(&eta) + samples.conjugate(&u) - dot(&u, &eta);
            assert!(
                slack.abs() < 1e-9 * n as f64 && samples.gauge(&u) <= 1.0 + 1e-12,
                "{loss}: {slack}"
            );

            if samples.is_smooth() {
                let (gradient, along) =
                    (apply(&Step::LossGradient), samples.weighted(&numbers(&mut random, n)));
                let slope = (samples.value(&plus(&v, 1e-6, &along))
                    - samples.value(&plus(&v, -1e-6, &along)))
                    / 2e-6;
                assert!(
                    (slope - dot(&gradient, &along)).abs() < 1e-4 * slope.abs().max(1.0),
                    "{loss}"
                );
            }
        }
    }
}

#[test]
fn projections_match_and_satisfy_moreaus_identity() {
    let mut random = Random::seed_from_u64(6);
    let norms = [2.0, f64::INFINITY, 1.5, 3.0, 1.05, 20.0].map(Norm::Q);
    for (norm, spread) in norms
        .into_iter()
        .flat_map(|norm| [(norm, 0.0), (norm, 3.0)])
        .chain([(Norm::Nuclear(3), 0.0)])
    {
        let (mut h, mut v) = (Outer::default(), Vec::new());
        // Some start inside their ball and some far outside. One is zero, and the last two are long.
        for (len, size) in [
            (3, 2.0),
            (6, 0.0),
            (33, 1e-5),
            (9, 1e3),
            (63, 0.3),
            (1023, 1.0),
            (1026, 1e-7),
            (4503, 0.2),
        ] {
            let weight = random.random_range(0.5..2.0);
            h.blocks.push(Block { rows: v.len() + 1..v.len() + 1 + len, norm });
            h.weights
                .extend(numbers(&mut random, len + 1).iter().map(|r| weight * (spread * r).exp()));
            v.extend(numbers(&mut random, len + 1).iter().map(|r| size * r));
        }
        let lambda = 0.7;
        // The norm's own scale is not the radius, so each block is held to its own input.
        let units: Vec<f64> = h
            .blocks
            .iter()
            .flat_map(|b| {
                vec![largest(v[b.rows.clone()].iter().copied()).max(1e-9); b.rows.len() + 1]
            })
            .collect();
        let y = twins(&format!("{norm:?} with spread {spread}"), 1e-4, |backend| {
            let (y, blocks) = (filled(backend, &v), backend.blocks(&h));
            backend.run(&Step::Project { y, blocks, lambda });
            read(backend, y, v.len()).iter().zip(&units).map(|(y, unit)| y / unit).collect()
        });
        let y: Vec<f64> = y.iter().zip(&units).map(|(y, unit)| y * unit).collect();
        let x = plus(&v, -1.0, &y);
        for block in &h.blocks {
            let rows = block.rows.clone();
            let (value, paired) = (
                lambda * block.value(&h.weights, |i| x[i]),
                dot(&x[rows.clone()], &y[rows.clone()]),
            );
            assert!(block.gauge(&h.weights, &y) <= lambda * (1.0 + 1e-10), "{block:?} is outside");
            assert!(
                (value - paired).abs() <= 1e-9 * lambda * block.value(&h.weights, |i| v[i]),
                "{block:?}: {value} and {paired}"
            );
            assert!(x[rows.start - 1].abs() < 1e-12, "a row outside the blocks changed");
        }
    }
}

#[test]
fn inner_products_match_their_definition() {
    let mut random = Random::seed_from_u64(7);
    for (len, count) in [(1, 1), (1023, 3), (16_001, 6)] {
        let vectors: Vec<_> = (0..count).map(|_| numbers(&mut random, len)).collect();
        let mut dots = Dots { len, ..Dots::default() };
        for weights in [&mut dots.left, &mut dots.right] {
            weights[..count]
                .iter_mut()
                .for_each(|weights| weights.fill_with(|| random.random_range(-1.0..1.0)));
        }
        let got = twins("inner products", 2e-5, |backend| {
            let dots = Dots {
                vectors: vectors.iter().map(|values| filled(backend, values)).collect(),
                ..dots.clone()
            };
            block_on(backend.read(Read::Dots(&[Dots { len: 0, ..dots.clone() }, dots]))).unwrap()
        });
        let factor = |weights: &[[f64; 4]; 6], k: usize| {
            (0..count).fold(vec![0.0; len], |sum, v| plus(&sum, weights[v][k], &vectors[v]))
        };
        let expected = [0, 1, 2, 3].map(|k| dot(&factor(&dots.left, k), &factor(&dots.right, k)));
        assert_close(&got, &[[0.0; 4], expected].concat(), 1e-12, "the CPU");
    }
}

#[test]
fn masks_match_and_are_unbiased() {
    let (len, labels) = (16_001, (0..16_001).map(|i| 3 * i).collect::<Vec<u32>>());
    let draw = |key| {
        twins("a mask", 1e-6, |backend| {
            let (vector, labels) = (filled(backend, &vec![1.0; len]), backend.labels(&labels));
            backend.run(&Step::Mask(Mask { vector, labels, len, key, keep: 0.2 }));
            read(backend, vector, len)
        })
    };
    let (first, second) = (draw(1), draw(2));
    assert!(first.iter().all(|&value| value == 0.0 || value == 5.0));
    // Four standard errors, of the mean and of the product of independent draws.
    assert!((first.iter().sum::<f64>() / len as f64 - 1.0).abs() < 4.0 * 2.0 / (len as f64).sqrt());
    assert!((dot(&first, &second) / len as f64 - 1.0).abs() < 4.0 * 4.9 / (len as f64).sqrt());
}

#[test]
fn a_grid_past_65535_workgroups_is_folded() {
    let len = 65_536 * Tile::HARDWARE.group as usize + 3;
    let mut gpu = on(&DEVICES[2]);
    let (out, ones) = (gpu.vector(len), filled(&mut gpu, &vec![1.0; len]));
    gpu.run(&Step::Update(Update {
        own: Some(1.0),
        terms: [Some((2.0, ones)), None],
        ..plain(out, len)
    }));
    assert!(read(&mut gpu, out, len).iter().all(|&value| value == 2.0));
}

#[test]
fn a_vector_past_one_binding_is_refused_with_its_size() {
    let mut gpu = on(&DEVICES[1]);
    gpu.vector(40_000);
    let message = block_on(gpu.read(Read::Fence)).unwrap_err().to_string();
    assert!(message.contains("160000 bytes") && message.contains("more shards"), "{message}");
}

#[test]
fn every_shader_validates_and_translates() {
    use naga::back::{hlsl, msl, pipeline_constants::process_overrides, spv};
    use naga::valid::{Capabilities, ValidationFlags, Validator};
    let update = |ending| Kernel::Update {
        own: true,
        terms: 2,
        product: true,
        width: 0,
        long_rows: true,
        second: true,
        ending,
    };
    let mut kernels = vec![
        Kernel::Load(None),
        Kernel::Store { segments: true },
        Kernel::Gather,
        Kernel::Dots { wide: true },
        Kernel::ProximalGradient { rows: false, exact: true, recomputes: false, blocks: None },
    ];
    for sides in [1, 5] {
        kernels.extend([
            Kernel::Gemv(sides),
            Kernel::GemvTransposed(sides),
            Kernel::Segments(sides),
        ]);
    }
    for loss in Loss::all(0.5).map(Loss::properties) {
        kernels.push(Kernel::LossProx(loss.shader));
        kernels.extend([true, false].map(|graph| Kernel::Nodes { graph, loss: loss.shader }));
        kernels.extend(loss.shape.smoothness().map(|_| Kernel::LossGradient(loss.shader)));
        kernels.extend(loss.shape.smoothness().map(|_| Kernel::Load(Some(loss.shader))));
    }
    kernels.extend([true, false].map(|graph| Kernel::Chains { graph }));
    kernels.extend([Kernel::Mask, Kernel::Cells, Kernel::Tick, Kernel::Stream]);
    kernels.extend([Ending::Scalar, Ending::Conjugate, Ending::Clip].map(update));
    for ball in [Ball::L2, Ball::L1, Ball::Power] {
        kernels.extend(
            ["whole", "measure", "settle", "apply"].map(|entry| Kernel::Project(ball, entry, 8)),
        );
        kernels.push(Kernel::ProximalGradient {
            rows: true,
            exact: false,
            recomputes: true,
            blocks: Some((ball, 8)),
        });
    }
    let mut paths = vec![std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders")];
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            continue;
        }
        let text = std::fs::read_to_string(&path).unwrap();
        assert!(
            kernels.iter().any(|kernel| kernel.source().contains(&text)),
            "{} is in no kernel",
            path.display()
        );
    }
    for (kernel, tile) in
        kernels.iter().flat_map(|kernel| [(kernel, Tile::HARDWARE), (kernel, Tile::SOFTWARE)])
    {
        let module = naga::front::wgsl::parse_str(&kernel.source()).unwrap();
        let info = Validator::new(ValidationFlags::all(), Capabilities::empty())
            .validate(&module)
            .unwrap();
        let constants = kernel
            .overrides(tile)
            .into_iter()
            .map(|(name, value)| (name.to_string(), value))
            .collect();
        let entry = (naga::ShaderStage::Compute, kernel.entry());
        let (module, info) = process_overrides(&module, &info, Some(entry), &constants).unwrap();

        assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());
        let options = msl::Options { lang_version: (2, 0), ..Default::default() };
        let (text, metal) =
            msl::write_string(&module, &info, &options, &Default::default()).unwrap();
        assert!(
            text.contains("kernel void") && metal.entry_point_names.iter().all(Result::is_ok),
            "{kernel:?}"
        );
        let mut text = String::new();
        let direct = hlsl::Writer::new(&mut text, &Default::default(), &Default::default())
            .write(&module, &info, None)
            .unwrap();
        assert!(
            text.contains("[numthreads(") && direct.entry_point_names.iter().all(Result::is_ok),
            "{kernel:?}"
        );
    }
}

/// Views of one design with weights, centres and gains of their own, as folds have.
fn folds<'a>(random: &mut Random, x: Design<'a>, count: usize) -> Vec<Linear<'a>> {
    let all = Linear::plain(Arc::new(x.0));
    let fold = |fold: usize| Linear {
        centre: numbers(random, all.x.columns),
        gain: numbers(random, all.x.columns + 1),
        root: (0..all.x.rows)
            .map(|i| if i % count == fold { 0.0 } else { 1.0 + (i % 3) as f64 })
            .collect(),
        ..all.clone()
    };
    (0..count).map(fold).collect()
}

#[test]
fn several_right_hand_sides_share_one_read_of_x_or_of_some_columns() {
    let mut random = Random::seed_from_u64(8);
    for (n, p, count) in [(37, 1500, 2), (700, 61, 5), (90, 203, 8)] {
        let x = Array2::from_shape_fn((n, p).set_f(count == 8), |_| {
            random.random_range(-1.0f64..1.0).max(0.0)
        });
        let sparse = sprs::CsMat::csr_from_dense(x.view(), 0.0);
        for design in [Design::from(&x), Design::from(&sparse)] {
            let (folds, all) = (folds(&mut random, design, count), which(p + 1, |_| true));
            let features = which(p + 1, |j| j % 5 != 2 || j == p);
            let inputs = Vec::from_iter(
                (0..count).map(|_| [features.len(), n].map(|len| numbers(&mut random, len))),
            );
            let expected = folds.iter().zip(&inputs).flat_map(|(a, [v, u])| {
                let entry = |i: usize, j: usize| {
                    a.root[i] * a.gain[j] * if j < p { x[(i, j)] - a.centre[j] } else { 1.0 }
                };
                let forward = (0..n).map(|i| {
                    features.iter().zip(v).map(|(&j, v)| entry(i, j as usize) * v).sum::<f64>()
                });
                let back =
                    features.iter().map(|&j| (0..n).map(|i| entry(i, j as usize) * u[i]).sum());
                forward.chain(back).collect::<Vec<f64>>()
            });
            let expected: Vec<f64> = expected.collect();
            let products = |mut shards: Vec<Shard<'_>>| {
                for (shard, [v, u]) in shards.iter_mut().zip(&inputs) {
                    _ = [v, u, u, v].map(|values| filled(shard, values));
                }
                let before: f64 = folds[0].reads.totals().iter().sum();
                for product in [Product::forward(2, 0), Product::adjoint(3, 1)] {
                    Shard::multiply(shards.iter_mut().map(|shard| (shard, product)));
                }
                let passes = (folds[0].reads.totals().iter().sum::<f64>() - before)
                    / folds[0].x.entries() as f64;
                let each = shards
                    .iter_mut()
                    .flat_map(|shard| [read(shard, 2, n), read(shard, 3, features.len())].concat());
                (Vec::from_iter(each), passes)
            };

            let copy = folds[0].copy_columns(&features, None);
            let on_cpu = folds.iter().map(|a| {
                let mut cpu = Cpu::default();
                cpu.design = Some(a.select_with(&features, copy.clone()));
                Shard::Cpu(cpu)
            });
            let (got, passes) = products(on_cpu.collect());
            assert_close(&got, &expected, 1e-12, "the CPU");
            assert!(passes < 2.0, "{passes}");
            for device in DEVICES.iter() {
                let queue = Queue::new(device.clone());
                let whole = upload(&queue, &folds[0], &all);
                let design = whole.select(&features[..features.len() - 1], &folds[0], &features);
                let on_gpu = folds.iter().map(|a| {
                    let mut gpu = Gpu::new(&queue);
                    gpu.design = Some(gpu::design::View::new(&design, a, &features, &[]));
                    Shard::Gpu(Box::new(gpu))
                });
                let (got, passes) = products(on_gpu.collect());
                assert_close(&got, &expected, 2e-5, &format!("{count} sides, {:?}", device.tile));
                // Small bindings cannot hold the partial sums of all sides.
                assert!(passes < 2.0 || device.max_binding < 1 << 20, "{passes}");
            }
        }
    }
}

#[test]
fn a_screened_gradient_is_within_its_bound_at_any_scale() {
    let mut random = Random::seed_from_u64(9);
    let (n, p) = (5003, 26);
    // Entries of one sign let rounding errors add up. Row 0, which a fold leaves out, is an outlier.
    let x = Array2::from_shape_fn((n, p), |(i, j)| {
        let outlier = if i == 0 && j % 3 == 0 { 1e6 } else { 1.0 };
        10f64.powi(4 * j as i32 - 52)
            * outlier
            * (0.1 + f64::from(j % 2 == 0 || i % 3 == 0) * random.random::<f64>()
                - 0.1 * f64::from(j % 2 == 1))
    });
    let (sparse, features) = (sprs::CsMat::csc_from_dense(x.view(), 0.0), which(p + 1, |_| true));
    let u: Vec<f64> = (0..n).map(|i| 1e-25 * (0.5 + x[(i.max(1), 13)])).collect();
    for design in [Design::from(&x), Design::from(&sparse)] {
        let plain = Linear::plain(Arc::new(design.0));
        let [whole, fold] = [0, 1].map(|first| {
            let rows = || x.slice(ndarray::s![first.., ..]);
            let gain = rows()
                .std_axis(ndarray::Axis(0), 0.0)
                .into_iter()
                .map(f64::recip)
                .chain([1.0])
                .collect();
            let (centre, root) = (
                rows().mean_axis(ndarray::Axis(0)).unwrap().to_vec(),
                (0..n).map(|i| f64::from(i >= first)).collect(),
            );
            Linear { centre, gain, root, ..plain.clone() }
        });
        let lengths = vec![(n as f64).sqrt(); p + 1];
        for (device, a) in DEVICES.iter().flat_map(|device| [(device, &whole), (device, &fold)]) {
            let design = upload(&Queue::new(device.clone()), &whole, &features);
            let view = gpu::design::View::new(&design, a, &features, &lengths);
            let got = block_on(gpu::design::estimate(&[(&view, &u)], true)).unwrap().remove(0);
            for (j, got) in got.into_iter().enumerate() {
                let entry = |i: usize| {
                    a.root[i] * a.gain[j] * if j < p { x[(i, j)] - a.centre[j] } else { 1.0 }
                };
                let (exact, size) =
                    ((0..n).map(|i| entry(i) * u[i]).sum::<f64>(), dot(&u, &u).sqrt());
                let bound = view.rounding() * view.lengths[j] * size;
                assert!(
                    (got - exact).abs() <= bound,
                    "column {j}: {got:e} for {exact:e}, within {bound:e}"
                );
                assert!(
                    j % 3 == 0 || bound < 1e-3 * lengths[j] * size,
                    "column {j}: the bound {bound:e} is useless"
                );
            }
        }
    }
}
