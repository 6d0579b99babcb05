//! Constant step sizes: the paper's choices, and its regions of convergence.

use crate::error::{Result, ensure};
use crate::method::algorithm::Steps;
use crate::method::norms::Norms;
use crate::method::options::Method;

/// The share of a step's limit that the paper takes.
const MARGIN: f64 = 0.9;

/// `1 / value`, or 1 where any step will do.
pub(super) fn step_for(value: f64) -> f64 {
    if value > 0.0 { 1.0 / value } else { 1.0 }
}

/// Steps for the general iteration, where `c` is ‖C‖ and `unrelaxed` rules out ρ > 1.
pub(super) fn forward_backward(
    method: &Method,
    norms: Norms,
    c: f64,
    unrelaxed: bool,
) -> Result<Steps> {
    let (l, k) = (norms.lipschitz, norms.k);
    // The region (1/τ − L/2)(1/σ − τ‖K‖²) > τL‖C‖²/2, solved for 1/σ.
    let least_inverse = |tau: f64| tau * k * k + tau * tau * l * c * c / (2.0 - tau * l);
    let tau = match (method.tau, method.sigma) {
        (Some(tau), _) => tau,
        (None, None) if l > 0.0 => MARGIN * 2.0 / l,
        (None, None) => step_for(k) * MARGIN.sqrt(),
        (None, Some(sigma)) => MARGIN * step_for(l / 2.0 + sigma * k.max(c).powi(2)),
    };
    let sigma = method.sigma.unwrap_or_else(|| MARGIN * step_for(least_inverse(tau)));
    ensure!(
        tau * l < 2.0 && sigma * least_inverse(tau) < 1.0,
        "τ = {tau:.4e} and σ = {sigma:.4e} are outside the convergence region 1/τ > L/2 and \
         (1/τ − L/2)(1/σ − τ‖K‖²) > τL‖C‖²/2, where L = {l:.4e}, ‖K‖ = {k:.4e} and ‖C‖ = {c:.4e}; {}",
        if tau * l < 2.0 {
            format!("for this τ, σ must be below {:.4e}", 1.0 / least_inverse(tau))
        } else {
            format!("τ must be below {:.4e}", 2.0 / l)
        }
    );
    let limit = 2.0 - tau * l / 2.0 * (1.0 + tau * sigma * c * c / (1.0 - tau * sigma * k * k));
    let chosen = method.tau.is_none() && method.sigma.is_none() && !unrelaxed;
    let relax = method.relax.unwrap_or(if chosen { MARGIN * limit } else { 1.0 });
    ensure!(
        relax <= 1.0 || (relax < limit && !unrelaxed),
        "ρ = {relax} is outside the convergence region 0 < ρ < {:.4} for these steps",
        if unrelaxed { 1.0 } else { limit }
    );
    Ok(Steps { lipschitz: l, k_norm: k, tau, sigma, relax })
}

pub(super) fn fbf(method: &Method, norms: Norms) -> Result<Steps> {
    let (l, k) = (norms.lipschitz, norms.k);
    let tau = method.tau.unwrap_or(MARGIN * step_for(l + k));
    ensure!(
        tau * (l + k) <= 1.0 + 1e-4,
        "τ = {tau:.4e} is outside the convergence region τ ≤ 1/(L + ‖K‖) = {:.4e}, where \
         L = {l:.4e} and ‖K‖ = {k:.4e}",
        1.0 / (l + k)
    );
    Ok(Steps { lipschitz: l, k_norm: k, tau, sigma: tau, relax: 1.0 })
}
