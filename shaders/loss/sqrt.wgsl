// The square-root loss. A projection onto the unit ball completes its prox.

fn conjugate_prox(y: f32, t: f32, sigma: f32) -> f32 {
    return t - sigma * y;
}
