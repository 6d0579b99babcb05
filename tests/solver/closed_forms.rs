//! Problems whose answers are known exactly.

use proxsplit::ndarray::array;
use proxsplit::{Groups, LossScale, Method, Penalty, Problem, Synthetic};

use crate::{both, converged, cpu, distance, gpu, three_shards};

fn denoise(y: &[f64], penalty: Penalty) -> Problem<'static> {
    Problem::signal(y).loss_scale(LossScale::Sum).penalty(penalty).build().unwrap()
}

#[test]
fn a_group_of_600_000_members() {
    let y: Vec<f64> = (0..600_000).map(|i| f64::from(i % 7) - 2.5).collect();
    let group = || Groups::new([("all", 0..y.len())]).weights([1.0]);
    let length = y.iter().map(|y| y * y).sum::<f64>().sqrt();
    let fit = converged(gpu().fit(&denoise(&y, Penalty::groups(group())), 0.25 * length));
    assert!(distance(fit.coefficients(), &y.iter().map(|y| 0.75 * y).collect::<Vec<_>>()) < 1e-5);

    // Under the maximum norm, λ is what gets cut off the peaks.
    let cut: f64 = y.iter().map(|y| (y.abs() - 2.0).max(0.0)).sum();
    let fit = converged(gpu().fit(&denoise(&y, Penalty::groups(group().norm(f64::INFINITY))), cut));
    assert!(
        distance(fit.coefficients(), &y.iter().map(|y| y.clamp(-2.0, 2.0)).collect::<Vec<_>>())
            < 1e-4
    );
}

#[test]
fn a_hub_with_100_000_edges() {
    // Each leaf is too far to fuse, so it moves by λ, and pulls the hub by λ.
    let (leaves, lambda) = (100_000, 1e-5);
    let y: Vec<f64> = (0..=leaves)
        .map(|i| {
            if i == 0 {
                0.0
            } else if i % 4 == 0 {
                -2.0
            } else {
                2.0
            }
        })
        .collect();
    let mut expected: Vec<f64> = y.iter().map(|y| y - lambda * y.signum()).collect();
    expected[0] = lambda * leaves as f64 / 2.0;
    let star = || Penalty::graph((1..=leaves).map(|leaf| (0, leaf)));
    assert!(
        distance(converged(gpu().fit(&denoise(&y, star()), lambda)).coefficients(), &expected)
            < 1e-3
    );

    let fused = converged(gpu().fit(&denoise(&y, star()), 4.0));
    let mean = y.iter().sum::<f64>() / y.len() as f64;
    assert!(distance(fused.coefficients(), &vec![mean; y.len()]) < 1e-4);
    assert_eq!(fused.clusters()[0].len(), y.len());
}

#[test]
fn the_nuclear_norm_shrinks_singular_values() {
    let left = array![[0.6, 0.8], [0.8, -0.6]];
    let right = array![[2.0, 2.0, 1.0], [1.0, -2.0, 2.0]] / 3.0;
    let matrix =
        |a: f64, b: f64| left.dot(&array![[a, 0.0], [0.0, b]]).dot(&right).flatten().to_vec();
    for solver in [cpu(), gpu(), three_shards(), gpu().method(Method::lv())] {
        let fit = converged(
            solver.tolerance(1e-6).fit(&denoise(&matrix(5.0, 1.0), Penalty::nuclear(2, 3)), 2.0),
        );
        assert!(distance(fit.coefficients(), &matrix(3.0, 0.0)) < 2e-3);
        assert!((fit.objective() - 8.5).abs() < 1e-5);
    }
}

#[test]
fn zeros_and_fusions_are_exact() {
    for solver in both() {
        let steps = [0.9, 1.1, 1.0, 4.2, 3.8, 4.0, -2.0, -2.1, -1.9];
        let fit = converged(solver.fit(&denoise(&steps, Penalty::chain()), 0.6));
        assert_eq!(fit.clusters(), [[0, 1, 2], [3, 4, 5], [6, 7, 8]]);
        assert!(
            distance(fit.coefficients(), &[1.2, 1.2, 1.2, 3.6, 3.6, 3.6, -1.8, -1.8, -1.8]) < 1e-2
        );
        assert!(fit.coefficients().chunks(3).all(|run| run[0] == run[1] && run[1] == run[2]));

        // The weak group takes the shared feature with it; as a latent group it cannot.
        let (y, sets) =
            ([3.0, 4.0, 0.5, 0.1], vec![("strong", vec![0, 1, 2]), ("weak", vec![2, 3])]);
        let groups = Groups::new(sets).weights([1.0, 1.0]);
        let overlap = converged(solver.fit(&denoise(&y, Penalty::groups(groups.clone())), 1.0));
        assert_eq!(overlap.coefficients()[2..], [0.0, 0.0]);
        assert!(distance(overlap.coefficients(), &[2.4, 3.2, 0.0, 0.0]) < 1e-2);
        let latent = converged(solver.fit(&denoise(&y, Penalty::latent_groups(groups)), 1.0));
        let shrink = 1.0 - 1.0 / 25.25f64.sqrt();
        assert!(
            distance(latent.coefficients(), &[3.0 * shrink, 4.0 * shrink, 0.5 * shrink, 0.0])
                < 1e-5
        );
        assert_eq!(
            latent.active_groups().iter().map(|group| &group.name).collect::<Vec<_>>(),
            ["strong"]
        );
    }
}

/// The norms are those that the paper's authors recorded for their own data.
#[test]
fn the_generators_give_the_papers_norms() {
    let problems = [
        (Synthetic::group_lasso(5000, 100, 100), 165.0, 1.414),
        (Synthetic::graph_fused(5000, 1000, 10, 20), 255.7, 4.507),
    ];
    for (synthetic, x_norm, k_norm) in problems {
        let synthetic = synthetic.unwrap();
        let (x, y) = synthetic.data().unwrap();
        let problem = Problem::builder(&x, &y)
            .intercept(false)
            .loss_scale(LossScale::Sum)
            .penalty(synthetic.penalty());
        let steps = cpu()
            .method(Method::lv())
            .max_iterations(1)
            .fit(&problem.build().unwrap(), 1.0)
            .unwrap()
            .steps()
            .unwrap();
        assert!(
            (steps.lipschitz.sqrt() / x_norm - 1.0).abs() < 0.01
                && (steps.k_norm / k_norm - 1.0).abs() < 0.01,
            "{steps:?}"
        );
    }
}
