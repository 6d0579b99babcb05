// Ends an update with the prox of λ·l1·|x| + ridge·x²/2 on [lower, upper] (PROX = 1), or of its
// conjugate (PROX = 2). A missing bound is the largest finite f32.

@group(0) @binding(6) var<storage> scalars: array<vec4f>;

fn scalar_prox(f: vec4f, v: f32, step: f32) -> f32 {
    let shrunk = sign(v) * max(abs(v) - step * params.lambda * f.x, 0.0);
    return clamp(shrunk / (1.0 + step * f.y), f.z, f.w);
}

fn prox(i: u32, v: f32) -> f32 {
    if PROX == 1u {
        return scalar_prox(scalars[i], v, params.step);
    }
    return v - params.step * scalar_prox(scalars[i], v / params.step, 1.0 / params.step);
}
