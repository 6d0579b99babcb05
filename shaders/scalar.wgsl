// The prox of `step` times λ·l1·|x| + ridge·x²/2 on [lower, upper], with those four numbers in f.
// A missing bound is the largest finite f32.

fn scalar_prox(f: vec4f, v: f32, step: f32) -> f32 {
    let shrunk = sign(v) * max(abs(v) - step * params.lambda * f.x, 0.0);
    return clamp(shrunk / (1.0 + step * f.y), f.z, f.w);
}

// The same for its conjugate, by Moreau's identity.
fn conjugate_scalar_prox(f: vec4f, v: f32, step: f32) -> f32 {
    return v - step * scalar_prox(f, v / step, 1.0 / step);
}
