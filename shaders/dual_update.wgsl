// Ends an update with the clip to ±λ·limit. A negative limit marks a row that is not clipped.

@group(0) @binding(6) var<storage> limits: array<f32>;

fn prox(i: u32, v: f32) -> f32 {
    let radius = params.lambda * abs(limits[i]);
    return select(clamp(v, -radius, radius), v, limits[i] < 0.0);
}
