//! Coefficients that lie on a grid, as images.

use super::chart;
use crate::error::{Error, Result, ensure};
use crate::problem::Problem;
use crate::problem::loss::LossScale;
use crate::solve::fit::Fit;
use crate::vector::split_columns;

/// The last two sides of the problem's grid or matrix, unless it has none or is a line.
pub(crate) fn sides(problem: &Problem<'_>) -> Option<[usize; 2]> {
    let shape = problem.penalties.iter().find_map(|own| own.term.shape())?;
    Vec::from_iter(shape.iter().copied().filter(|&side| side > 1)).last_chunk().copied()
}

/// The coefficients on the problem's grid, with a picture for each response and slice. A signal is drawn beside its data.
pub fn image(problem: &Problem<'_>, fit: &Fit) -> Result<String> {
    named_image(problem, fit, None)
}

pub(crate) fn named_image(
    problem: &Problem<'_>,
    fit: &Fit,
    responses: Option<&[String]>,
) -> Result<String> {
    let sides =
        sides(problem).ok_or_else(|| Error::input("an image needs a grid with two sides"))?;
    let (p, k, cells) = (problem.columns(), problem.responses, problem.scope().penalised());
    ensure!(fit.coefficients().len() == p * k, "the fit is not one of this problem");
    let observed = problem.x.is_none().then(|| observed(problem));
    let (mut pictures, slices) = (Vec::new(), cells.len() / (sides[0] * sides[1]));
    for (c, (slice, own)) in
        (0..k).flat_map(|c| cells.chunks(sides[0] * sides[1]).enumerate().map(move |own| (c, own)))
    {
        for (kind, values) in observed
            .iter()
            .map(|all| ("Observed", &all[..]))
            .chain([("Denoised", fit.coefficients())])
        {
            let response = (k > 1)
                .then(|| responses.map_or(format!("response {}", c + 1), |names| names[c].clone()));
            let words = [
                observed.is_some().then(|| kind.into()),
                response,
                (slices > 1).then(|| format!("slice {}", slice + 1)),
            ];
            pictures.push((
                Vec::from_iter(words.into_iter().flatten()).join(", "),
                own.iter().map(|j| values[c * p + j]).collect(),
            ));
        }
    }
    chart::image(
        if observed.is_some() { "Denoised signal" } else { "Coefficients" },
        &pictures,
        sides,
        observed.is_none(),
    )
}

/// A signal's data on the scale of its coefficients, a response after another.
pub(crate) fn observed(problem: &Problem<'_>) -> Vec<f64> {
    split_columns(
        &problem.samples(&vec![1.0; problem.rows()], LossScale::Sum).target(),
        problem.responses,
    )
    .concat()
}
