// Replaces η by the derivative of a smooth loss there.

fn apply(sample: Sample, eta: f32) -> f32 {
    return derivative(sample.y, (eta + sample.offset) / sample.root);
}
