// Replaces a dual by the prox of σ times the loss's conjugate.

fn apply(y: f32, t: f32) -> f32 {
    return conjugate_prox(y, t, params.sigma);
}
