// Ends an update with the prox of a scalar function (PROX = 1), or of its conjugate (PROX = 2).

@group(0) @binding(6) var<storage> scalars: array<vec4f>;

fn prox(i: u32, v: f32) -> f32 {
    if PROX == 1u {
        return scalar_prox(scalars[i], v, params.step);
    }
    return conjugate_scalar_prox(scalars[i], v, params.step);
}
