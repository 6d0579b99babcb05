// The quantile loss, whose parameter is the quantile.

fn conjugate_prox(y: f32, t: f32, sigma: f32) -> f32 {
    return clamp(t - sigma * y, -params.parameter, 1.0 - params.parameter);
}
