//! Sharding changes where the numbers live, and nothing else.

use proxsplit::{Counters, Devices, Loss, Method, Penalty, Problem, Solver, Synthetic};
use rand::SeedableRng;
use rand::seq::SliceRandom;

use crate::spec::{Kind, Spec};
use crate::{distance, gpu, open, three_shards};

fn methods() -> [Method; 9] {
    let accelerated = Method::accelerated().multiples(-0.5, 0.5);
    [
        Method::lv(),
        Method::cv(),
        Method::fb(0.5),
        Method::accelerated(),
        accelerated,
        Method::stochastic(),
        Method::fbf(),
        Method::pdhg(),
        Method::auto(),
    ]
}

#[test]
fn every_method_takes_the_same_steps_on_any_number_of_shards() {
    // Six groups and many edges over twelve features, so all span shards and some shards have no group.
    let spec = Spec::new(1, Loss::Squared, 30, 12).with(Kind::Groups(2.0), 2).with(Kind::Graph, 3);
    let problem = spec.problem();
    let solvers =
        [open(Devices::Adapters(vec![0; 2])), three_shards(), open(Devices::Adapters(vec![0; 8]))];
    for method in methods() {
        let run = |solver: &Solver| {
            let solver =
                solver.clone().method(method.clone()).tolerance(0.0).max_iterations(25).trace(true);
            let fit = solver.fit(&problem, 0.02).unwrap();
            (
                fit.coefficients().to_vec(),
                fit.history().iter().map(|at| at.objective).collect::<Vec<_>>(),
            )
        };
        let single = run(&gpu());
        assert_eq!(single, run(&gpu()), "{method:?} does not repeat");
        for (at, solver) in solvers.iter().enumerate() {
            let sharded = run(solver);
            assert!(
                distance(&sharded.0, &single.0) < 1e-4 && distance(&sharded.1, &single.1) < 1e-4,
                "{method:?}, solver {at}"
            );
            assert!(at != 1 || sharded == run(solver), "{method:?} does not repeat on shards");
        }
    }
}

#[test]
fn more_shards_than_features() {
    let spec = Spec::new(1, Loss::Squared, 30, 1);
    let problem = spec.builder().intercept(false).penalty(Penalty::l1()).build().unwrap();
    let [one, three] =
        [gpu(), three_shards()].map(|solver| crate::converged(solver.fit(&problem, 0.01)));
    assert_eq!((one.devices().len(), three.devices().len()), (1, 3));
    assert!(distance(one.coefficients(), three.coefficients()) < 1e-5);
}

const ROWS: usize = 20;
const ITERATIONS: u64 = 10;

fn counters(solver: Solver, method: Method, penalty: Penalty, columns: usize) -> Counters {
    let spec = Spec::new(1, Loss::Squared, ROWS, columns);
    let solver = solver.method(method).tolerance(0.0).max_iterations(ITERATIONS as usize);
    solver.fit(&spec.builder().penalty(penalty).build().unwrap(), 0.1).unwrap().counters()
}

#[test]
fn traffic_follows_the_rows_and_the_cut_in_any_column_order() {
    for (count, scrambled) in [(12, false), (120, false), (120, true)] {
        let columns = count * 30 + 10;
        let mut place: Vec<usize> = (0..columns).collect();
        if scrambled {
            place.shuffle(&mut rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1));
        }
        let groups = Synthetic::group_lasso(ROWS, count, 40).unwrap().groups();
        let groups: Vec<Vec<usize>> =
            groups.iter().map(|group| group.iter().map(|&j| place[j]).collect()).collect();
        let chain = Penalty::graph(place.windows(2).map(|pair| (pair[0], pair[1])));
        // Two cuts, each through at most two places of the chain, and up to 30 entries of the groups there.
        for (penalty, cut) in [(Penalty::groups(groups), 4 * 30), (chain, 4)] {
            let moved =
                counters(three_shards(), Method::lv(), penalty, columns).bytes_moved / ITERATIONS;
            // Xx goes up and down on each shard, and each cut entry goes up and down for K and for Kᵀ.
            let (samples, halo) = (4 * 2 * 3 * ROWS as u64, 4 * 2 * 2 * cut);
            assert!(
                samples < moved && moved <= samples + halo,
                "{moved} bytes at {columns} columns, scrambled: {scrambled}"
            );
        }
    }
}

#[test]
fn one_shard_reads_nothing_back_and_no_loop_creates_anything() {
    for (at, method) in methods().into_iter().enumerate() {
        let penalty = || Penalty::groups(vec![vec![0, 1, 2], vec![2, 3, 4, 5]]);
        let one = counters(gpu(), method.clone(), penalty(), 6);
        assert_eq!((one.objects_created, one.x_products), (0, 2 * ITERATIONS), "{method:?}");
        assert!(
            at == 8 || (one.readbacks, one.bytes_moved, one.submissions) == (0, 0, 1),
            "{method:?}: {one:?}"
        );
        assert_eq!(counters(three_shards(), method, penalty(), 6).objects_created, 0);
    }
    for seed in 0..12 {
        let (spec, lambda) = Spec::random(seed);
        let fit = gpu().max_iterations(100).fit(&spec.problem(), lambda).unwrap();
        assert!(
            fit.counters().objects_created == 0
                && fit.counters().x_products <= 2 * fit.iterations() as u64,
            "seed {seed}"
        );
    }
}

#[test]
fn shares_follow_the_devices_memory() {
    let synthetic = Synthetic::group_lasso(500, 30, 20).unwrap();
    let (x, y) = synthetic.data().unwrap();
    let problem = Problem::builder(&x, &y).penalty(synthetic.penalty()).build().unwrap();
    // X alone has 620,000 bytes, so even thirds would overflow the small devices.
    crate::converged(three_shards().device_memory([600_000, 60_000]).fit(&problem, 0.1));
    // With less, X is streamed, until not even the vectors fit.
    crate::converged(three_shards().device_memory([200_000]).fit(&problem, 0.1));
    let message =
        three_shards().device_memory([10_000]).fit(&problem, 0.1).unwrap_err().to_string();
    assert!(message.contains("bytes") && message.contains("mpirun"), "{message}");
}
