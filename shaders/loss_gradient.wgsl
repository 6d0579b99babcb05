// Replaces η by the derivative of a smooth loss there.

fn apply(y: f32, eta: f32) -> f32 {
    return derivative(y, eta);
}
