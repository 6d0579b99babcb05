// What the two loss kernels share. Vectors carry the root of each sample's weight, which `apply`
// takes out and `main` puts back. A file under `loss/` supplies the loss itself.

struct Params {
    len: u32,
    stride: u32,
    // Such as Huber's δ.
    parameter: f32,
    sigma: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage> samples: array<f32>;
@group(0) @binding(2) var<storage, read_write> values: array<f32>;

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let i = thread_index(place);
    if i >= params.len {
        return;
    }
    let sample = sample_at(i);
    var value = 0.0;
    if sample.root > 0.0 {
        value = sample.root * apply(sample, values[i]);
    }
    values[i] = value;
}
