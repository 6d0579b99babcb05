//! Reproduces the paper's convergence figures as SVG files, and prints the figures behind them.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use proxsplit::{
    Devices, Fit, LossScale, Method, Penalty, Preset, Problem, Progress, Result, Schedule, Solver,
    Synthetic, internal,
};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Experiment {
    Groups,
    Graph,
    Latent,
    StochasticGroups,
    StochasticGraph,
}

#[derive(Parser)]
struct Options {
    /// The experiments to run [default: all]
    experiments: Vec<Experiment>,
    /// Use the paper's 5000 rows and 10,000 variables, in place of a tenth of each
    #[arg(long)]
    paper_size: bool,
    /// Run only LV of each family
    #[arg(long)]
    lv_only: bool,
    #[arg(long, default_value_t = 10_000)]
    iterations: usize,
    #[arg(long, default_value = "auto")]
    device: Devices,
    #[arg(long, default_value = "target/paper")]
    out: PathBuf,
}

/// One line of a figure: its name and its (iteration, objective) pairs.
type Curve = (String, Vec<(f64, f64)>);
type Figure = (&'static str, Vec<Curve>);

fn curve(name: &str, fit: &Fit, objective: fn(&Progress) -> Option<f64>) -> Curve {
    let points = fit.history().iter().filter_map(|at| Some((at.iteration as f64, objective(at)?)));
    // A diverging curve would flatten all the others.
    let ceiling = 100.0 * fit.history()[0].objective;
    (name.into(), points.take_while(|point| point.1 < ceiling).collect())
}

/// The experiment's figures by name, and the default solver's objective.
fn run(experiment: Experiment, options: &Options) -> Result<(Vec<Figure>, f64)> {
    let shrink = if options.paper_size { 1 } else { 10 };
    let graph = matches!(experiment, Experiment::Graph | Experiment::StochasticGraph);
    let synthetic = match graph {
        true => Synthetic::graph_fused(5000 / shrink, 1000 / shrink, 10, 20)?,
        false => Synthetic::group_lasso(5000 / shrink, 100 / shrink, 100)?,
    };
    let ((x, y), lambda) = (synthetic.data()?, synthetic.lambda());
    let penalty = if experiment == Experiment::Latent {
        Penalty::latent_groups(synthetic.groups())
    } else {
        synthetic.penalty()
    };
    let problem = Problem::builder(&x, &y)
        .intercept(false)
        .loss_scale(LossScale::Sum)
        .penalty(penalty)
        .build()?;
    let solver = Solver::new(options.device.clone())?.max_iterations(options.iterations);
    let fit = |method: Method| {
        solver.clone().method(method).tolerance(0.0).trace(true).fit(&problem, lambda)
    };

    // The paper's Ω, χ and R̃ belong to its sizes; at others they are estimated.
    let [omega_x, omega_y, chi, radius] =
        if graph { [141.4, 305.9, 1e7, 100.0] } else { [12.0, 15.0, 3e5, 10.0] };
    let stochastic =
        matches!(experiment, Experiment::StochasticGroups | Experiment::StochasticGraph);
    let family = match (stochastic, options.paper_size) {
        (false, false) => Method::accelerated(),
        (true, false) => Method::stochastic(),
        (false, true) => Method::accelerated().omega_x(omega_x).omega_y(omega_y),
        (true, true) => {
            Method::stochastic().omega_x(omega_x).omega_y(omega_y).chi(chi).radius(radius)
        }
    };
    let count = if options.lv_only { 1 } else { 4 };
    let (mut averaged, mut last) = (Vec::new(), Vec::new());
    for (name, kappa) in [("LV", 0.0), ("midpoint", -0.5), ("CV", -1.0)]
        .into_iter()
        .take(if stochastic { 1 } else { count })
    {
        let base = fit(Method::fb(kappa))?;
        averaged.push(curve(&format!("{name}, averaged"), &base, |at| at.averaged_objective));
        last.push(curve(&format!("{name}, last iterate"), &base, |at| at.last_objective));
    }
    let mut figures = Vec::new();
    for (figure, schedule) in [("bounded", Schedule::Bounded), ("unbounded", Schedule::Unbounded)] {
        let (mut curves, method) = (averaged.clone(), family.clone().schedule(schedule));
        for (name, preset) in [
            ("LV", Preset::Lv),
            ("midpoint", Preset::Midpoint),
            ("CV", Preset::Cv),
            ("Chen et al.", Preset::Chen),
        ]
        .into_iter()
        .take(count)
        {
            curves.push(curve(
                &format!("{name}, {figure}"),
                &fit(method.clone().preset(preset))?,
                |at| at.averaged_objective,
            ));
        }
        if stochastic {
            // With next to no allowance for noise, the steps are the deterministic ones.
            curves.push(curve(&format!("χ ≈ 0, {figure}"), &fit(method.chi(1e-12))?, |at| {
                at.averaged_objective
            }));
        }
        figures.push((figure, curves));
    }
    if !stochastic {
        last.push(curve("FBF", &fit(Method::fbf())?, |at| at.last_objective));
        figures.push(("last", last));
    }
    // Its objective settles long before its gap does.
    let reference = solver.tolerance(1e-12).time_limit(Duration::from_secs(120));
    Ok((figures, reference.fit(&problem, lambda)?.objective()))
}

fn main() -> std::result::Result<(), Box<dyn std::error::Error>> {
    let options = Options::parse();
    std::fs::create_dir_all(&options.out)?;
    let chosen = |experiment: &&Experiment| {
        options.experiments.is_empty() || options.experiments.contains(experiment)
    };
    for &experiment in Experiment::value_variants().iter().filter(chosen) {
        let (mut figures, reference) = run(experiment, &options)?;
        let points =
            figures.iter_mut().flat_map(|figure| &mut figure.1).flat_map(|curve| &mut curve.1);
        let points: Vec<&mut (f64, f64)> = points.collect();
        let best = points.iter().fold(reference, |best, point| best.min(point.1));
        points.into_iter().for_each(|point| point.1 = point.1 / best - 1.0);

        let name = experiment.to_possible_value().ok_or("unnamed experiment")?;
        let marks = [1, 3, 10].map(|tenths| (options.iterations * tenths / 10) as f64);
        println!(
            "\n| {}, best objective {best:.7e} | k = {} | {} | {} |\n|---|--:|--:|--:|",
            name.get_name(),
            marks[0],
            marks[1],
            marks[2]
        );
        let mut listed = Vec::new();
        for (figure, curves) in &figures {
            let svg = internal::rates(&format!("{}: {figure}", name.get_name()), curves)?;
            internal::write_atomically(
                &options.out.join(format!("{}-{figure}.svg", name.get_name())),
                svg.as_bytes(),
            )?;
            for (label, points) in curves.iter().filter(|curve| !listed.contains(&&curve.0)) {
                let at = |k: f64| {
                    points
                        .iter()
                        .find(|point| point.0 >= k)
                        .map_or("diverged".into(), |point| format!("{:.0e}", point.1))
                };
                println!("| {label} | {} |", marks.map(at).join(" | "));
            }
            listed.extend(curves.iter().map(|curve| &curve.0));
        }
    }
    Ok(())
}
