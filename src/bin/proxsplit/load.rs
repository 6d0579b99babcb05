//! From flags and files to a problem.

use std::collections::BTreeSet;
use std::path::Path;

use proxsplit::io::{Dataset, Missing, Reader};
use proxsplit::{Groups, Loss, LossScale, Penalty, Problem, Ties};

use super::args::{
    Job, LossName, MissingName, ModelArgs, PenaltyArgs, ScaleName, Shape, TableArgs, TiesName,
};
use super::failure::Failure;
use super::settings::with;

/// Steps are uneven if one is this many times another. Calendar months stay below it.
const UNEVEN: f64 = 1.15;

pub fn loss(args: &ModelArgs) -> Result<Loss, Failure> {
    for (flag, is_given, owner, name) in [
        ("huber-delta", args.huber_delta.is_some(), LossName::Huber, "huber"),
        ("quantile", args.quantile.is_some(), LossName::Quantile, "quantile"),
        ("ties", args.ties.is_some(), LossName::Cox, "cox"),
    ] {
        if is_given && args.loss != owner {
            return Err(Failure::usage(format!("--{flag} needs --loss {name}")));
        }
    }
    Ok(match args.loss {
        LossName::Squared => Loss::Squared,
        LossName::Logistic => Loss::Logistic,
        LossName::Hinge => Loss::Hinge,
        LossName::Huber => Loss::Huber(args.huber_delta.unwrap_or(1.0)),
        LossName::Quantile => Loss::Quantile(args.quantile.unwrap_or(0.5)),
        LossName::Sqrt => Loss::Sqrt,
        LossName::Poisson => Loss::Poisson,
        LossName::Multinomial => Loss::Multinomial,
        LossName::Cox if args.ties == Some(TiesName::Breslow) => Loss::Cox(Ties::Breslow),
        LossName::Cox => Loss::Cox(Ties::Efron),
    })
}

pub fn reader(args: &TableArgs) -> Reader {
    let reader = Reader::new().missing(match args.missing {
        MissingName::Error => Missing::Error,
        MissingName::Drop => Missing::Drop,
        MissingName::Mean => Missing::Mean,
    });
    let reader = with(with(reader, args.id.as_ref(), Reader::id), args.drop.as_ref(), Reader::drop);
    with(reader, args.sheet.as_ref(), Reader::sheet)
}

pub fn dataset(job: &Job, folds: Option<&Path>) -> Result<Dataset, Failure> {
    let args = &job.data;
    let mut reader = reader(&args.tables)
        .transpose(args.transpose)
        .index_base(args.index_base)
        .loss(loss(&job.model)?)
        .threads(job.solver.threads.unwrap_or(0));
    reader = with(reader, args.x.as_ref(), Reader::x);
    reader = with(reader, args.y.as_ref(), Reader::y);
    reader = with(reader, args.target.as_ref(), Reader::target);
    reader = with(reader, args.weights.as_ref(), Reader::weights);
    reader = with(reader, args.offset.as_ref(), Reader::offset);
    reader = with(reader, args.strata.as_ref(), Reader::strata);
    reader = with(reader, args.categorical.as_ref(), Reader::categorical);
    reader = with(reader, job.penalties.edge_weight.as_ref(), Reader::edge_weight);
    Ok(with(reader, folds, Reader::folds).read()?)
}

fn groups(args: &PenaltyArgs, data: &mut Dataset, path: &Path) -> Result<Groups, Failure> {
    let sets = data.read_groups(path)?;
    let weights = match &args.group_weights {
        Some(name) if name == Path::new("one") => Some(vec![1.0; sets.len()]),
        Some(file) if file != Path::new("sqrt") => Some(data.read_group_weights(file, &sets)?),
        _ => None,
    };
    let groups = Groups::new(sets).standardize(args.standardize_groups);
    Ok(with(with(groups, weights, Groups::weights), args.group_norm, Groups::norm))
}

fn trend(args: &PenaltyArgs, data: &mut Dataset, order: usize) -> Result<Penalty, Failure> {
    Ok(match &args.positions {
        Some(word) if word == Path::new("names") => {
            Penalty::trend_at(order, data.positions_from_names()?)
        }
        Some(file) => Penalty::trend_at(order, data.read_positions(file)?),
        None => Penalty::trend(order),
    })
}

/// For a trend without positions, whose features are named by uneven ones.
pub fn warning_of_uneven_names(args: &PenaltyArgs, data: &Dataset) -> Option<String> {
    args.trend.filter(|&order| order > 0 && args.positions.is_none())?;
    let positions = data.positions_from_names().ok()?;
    let direction = (positions.last()? - positions.first()?).signum();
    let steps = positions.windows(2).map(|pair| direction * (pair[1] - pair[0]));
    let (least, most) = (steps.clone().reduce(f64::min)?, steps.reduce(f64::max)?);
    (least > 0.0 && most > UNEVEN * least).then(|| {
        "the features' names are unevenly spaced, but --trend takes them as evenly spaced; \
         add --positions names to use them"
            .into()
    })
}

pub fn penalties(args: &PenaltyArgs, data: &mut Dataset) -> Result<Vec<Penalty>, Failure> {
    if args.groups.is_none()
        && args.latent_groups.is_none()
        && (args.group_norm.is_some() || args.group_weights.is_some() || args.standardize_groups)
    {
        return Err(Failure::usage(
            "--standardize-groups, --group-norm and --group-weights need --groups or --latent-groups",
        ));
    }
    let mut penalties = Vec::new();
    let mut add = |penalty: Penalty, weight: Option<f64>| {
        penalties.push(penalty.weight(weight.unwrap_or(1.0)))
    };
    if args.l1 {
        let weights = args
            .feature_weights
            .as_ref()
            .map(|path| data.read_feature_weights(path))
            .transpose()?;
        add(weights.map_or_else(Penalty::l1, Penalty::weighted_l1), args.l1_weight);
    }
    if args.multitask {
        add(Penalty::multitask(), args.multitask_weight);
    }
    if let Some(path) = &args.groups {
        add(Penalty::groups(groups(args, data, path)?), args.groups_weight);
    }
    if let Some(path) = &args.latent_groups {
        add(Penalty::latent_groups(groups(args, data, path)?), args.latent_groups_weight);
    }
    if let Some(path) = &args.graph {
        let graph = Penalty::weighted_graph(data.read_edges(path)?);
        add(graph, args.graph_weight);
    }
    if args.chain {
        add(Penalty::chain(), args.chain_weight);
    }
    if let Some(order) = args.trend {
        add(trend(args, data, order)?, args.trend_weight);
    }
    if let Some(shape) = &args.grid {
        let sides =
            &shape.clone().map(|shape| shape.0).or_else(|| data.grid_shape()).ok_or_else(|| {
                Failure::usage(
                    "--grid needs a shape such as 8x8, unless the signal is an array of that shape",
                )
            })?;
        add(
            if args.isotropic { Penalty::isotropic_grid(sides) } else { Penalty::grid(sides) },
            args.grid_weight,
        );
    }
    if let Some(path) = &args.matrix {
        add(Penalty::matrix(data.read_penalty_matrix(path)?.view()), args.matrix_weight);
    }
    match args.nuclear.as_ref().map(|shape| shape.as_ref().map(|Shape(sides)| &sides[..])) {
        None => {}
        Some(None) => add(Penalty::reduced_rank(), args.nuclear_weight),
        Some(Some(&[height, width])) => add(Penalty::nuclear(height, width), args.nuclear_weight),
        Some(_) => {
            return Err(Failure::usage("--nuclear takes a shape with two sides, such as 8x8"));
        }
    }
    Ok(penalties)
}

/// Without repeats.
pub fn unpenalised(args: &ModelArgs, data: &Dataset) -> Result<BTreeSet<usize>, Failure> {
    let columns = args.unpenalised.as_ref().map(|list| data.find_features(list)).transpose()?;
    Ok(columns.into_iter().flatten().collect())
}

pub fn problem<'d>(
    args: &ModelArgs,
    data: &'d Dataset,
    penalties: Vec<Penalty>,
) -> Result<Problem<'d>, Failure> {
    let mut builder = data
        .problem(loss(args)?)
        .intercept(data.x().is_some() && !args.no_intercept)
        .unpenalised(unpenalised(args, data)?)
        .loss_scale(if args.loss_scale == ScaleName::Sum {
            LossScale::Sum
        } else {
            LossScale::Mean
        })
        .ridge(args.ridge)
        .lower(args.lower.unwrap_or(f64::NEG_INFINITY))
        .upper(args.upper.unwrap_or(f64::INFINITY))
        .standardize(args.standardize);
    if args.nonnegative {
        builder = builder.nonnegative();
    }
    Ok(penalties.into_iter().fold(builder, |builder, penalty| builder.penalty(penalty)).build()?)
}
