// Replaces a dual by the prox of σ times the loss's conjugate.

fn apply(sample: Sample, t: f32) -> f32 {
    return conjugate_prox(sample.y, (t + params.sigma * sample.offset) / sample.root, params.sigma);
}
