// The hinge loss.

fn conjugate_prox(y: f32, t: f32, sigma: f32) -> f32 {
    return y * clamp(y * t - sigma, -1.0, 0.0);
}
