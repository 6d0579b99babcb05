//! Unpenalised Cox fits against values recorded from survival 3.5.3 by `coxph.R`.

use proxsplit::Ties::{Breslow, Efron};
use proxsplit::ndarray::Array2;
use proxsplit::{Loss, LossScale, Problem, Ties};

use crate::{converged, cpu, gpu, three_shards};

/// The letters stand for strata, entry times, weights and an offset. The numbers are three coefficients,
/// the log likelihood, its doubled gain over the null model, and the first row's survival at time 5.
const RECORDED: [(Ties, &str, [f64; 6]); 10] = [
    (
        Efron,
        "",
        [1.577596234, -0.791277959, 0.134649358, -125.483390672, 34.931971894, 0.109467853],
    ),
    (
        Efron,
        "s",
        [1.543949632, -0.809836408, 0.247491132, -97.325283753, 33.631044553, 0.106055414],
    ),
    (
        Efron,
        "e",
        [1.378708893, -0.663494000, 0.025683526, -120.204675763, 23.658358978, 0.108820583],
    ),
    (
        Efron,
        "w",
        [1.676824026, -0.940167629, -0.027106840, -210.203085692, 61.910257305, 0.192622264],
    ),
    (
        Efron,
        "sewo",
        [1.500300614, -0.853818080, 0.016188999, -158.736283703, 45.029674773, 0.139606531],
    ),
    (
        Breslow,
        "",
        [1.392817127, -0.722462344, 0.146587184, -131.395325021, 29.280677954, 0.173120418],
    ),
    (
        Breslow,
        "s",
        [1.361833899, -0.725237486, 0.275689687, -102.524308682, 28.166577007, 0.165265676],
    ),
    (
        Breslow,
        "e",
        [1.194841149, -0.595107092, 0.034371187, -126.343588598, 19.106384465, 0.171502125],
    ),
    (
        Breslow,
        "w",
        [1.464268029, -0.859333692, 0.048015774, -219.639335585, 51.594505187, 0.261299951],
    ),
    (
        Breslow,
        "sewo",
        [1.287272460, -0.724407741, 0.034309116, -168.555341223, 35.433052694, 0.206523081],
    ),
];

#[test]
fn unpenalised_fits_match_coxph() {
    let column = |of: &dyn Fn(usize) -> f64| Vec::from_iter((0..60).map(of));
    let x = Array2::from_shape_fn((60, 3), |(i, j)| {
        ((i + 1) as f64 * ([2.25, 6.25, 12.25][j] + 0.3)).sin()
    });
    let scale = |i: usize| 2.0 * (-0.8 * x[(i, 0)] + 0.5 * x[(i, 1)]).exp();
    let times = column(&|i| (scale(i) * (1 + 7 * i % 11) as f64 / 3.0).ceil());
    let starts = column(&|i| (times[i] * (i % 3) as f64 / 4.0).floor());
    let (weights, offset) =
        (column(&|i| 0.5 + (i % 5) as f64 / 2.0), column(&|i| (i as f64).cos() / 3.0));
    for (ties, extras, recorded) in RECORDED {
        let plain = Problem::builder(x.view(), &times).loss(Loss::Cox(ties));
        let plain = plain.events((0..60).map(|i| i % 4 != 1)).loss_scale(LossScale::Sum);
        let problem = extras.chars().fold(plain, |builder, letter| match letter {
            's' => builder.strata((0..60).map(|i| i % 7 % 2)),
            'e' => builder.starts(&starts),
            'w' => builder.weights(&weights),
            _ => builder.offset(&offset),
        });
        let problem = problem.build().unwrap();
        for solver in [cpu(), gpu(), three_shards()] {
            let fit = converged(solver.tolerance(1e-13).fit(&problem, 0.0));
            let gain = fit.null_deviance().unwrap() - fit.deviance().unwrap();
            let mut found = [fit.coefficients(), &[-fit.objective(), gain]].concat();
            #[cfg(feature = "io")]
            {
                let eta = fit.predict(&x).unwrap()[0] + f64::from(extras.contains('o')) * offset[0];
                let model = proxsplit::io::Model::new(&problem, &fit);
                found.push(model.survival(eta, 5.0, Some("0")).unwrap());
            }
            // A coefficient's error is about the root of the objective's.
            let allowed = [2e-6, 2e-6, 2e-6, 2e-9, 4e-9, 2e-6];
            assert!(
                (0..found.len()).all(|at| (found[at] - recorded[at]).abs() < allowed[at]),
                "{ties} with {extras:?}: {found:?}"
            );
        }
    }
}

#[test]
fn times_that_differ_by_rounding_are_tied() {
    let x = Array2::from_shape_fn((60, 2), |(i, j)| (i as f64 * (1.3 + j as f64)).sin());
    let [starts, times] = [0, 1]
        .map(|end| Vec::from_iter((0..60).map(|i| f64::from(i % 3 + end * (1 + i % 4)) / 10.0)));
    // As an age at exit less the age at entry.
    let rounded = |all: &[f64]| {
        Vec::from_iter(
            all.iter().zip(0..).map(|(time, i)| (40.1 + f64::from(i) + time) - 40.1 - f64::from(i)),
        )
    };
    assert_ne!(rounded(&times), times);
    for solver in [cpu(), gpu()] {
        let [exact, inexact] =
            [(starts.clone(), times.clone()), (rounded(&starts), rounded(&times))].map(
                |(starts, times)| {
                    let problem =
                        Problem::builder(x.view(), &times).loss(Loss::Cox(Efron)).starts(&starts);
                    converged(solver.clone().tolerance(1e-8).fit(&problem.build().unwrap(), 0.0))
                        .objective()
                },
            );
        assert!((inexact / exact - 1.0).abs() < 1e-7);
    }
}
