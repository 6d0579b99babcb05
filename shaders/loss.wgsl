// What the two loss kernels share. Vectors carry the root of each sample's weight, which `main`
// takes out and puts back around `apply`. A file under `loss/` supplies the loss itself.

struct Params {
    len: u32,
    // Such as Huber's δ.
    parameter: f32,
    sigma: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
// The root of the weight, and y.
@group(0) @binding(1) var<storage> samples: array<vec2f>;
@group(0) @binding(2) var<storage, read_write> values: array<f32>;

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let i = thread_index(place);
    if i >= params.len {
        return;
    }
    let sample = samples[i];
    var value = 0.0;
    if sample.x > 0.0 {
        value = sample.x * apply(sample.y, values[i] / sample.x);
    }
    values[i] = value;
}
