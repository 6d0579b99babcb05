// Keeps each entry with probability `keep`, divided by it. The draw hashes the key with the
// entry's index in the whole vector, so it needs no state and ignores the sharding.

struct Params {
    len: u32,
    key: u32,
    threshold: u32,
    keep: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage> labels: array<u32>;
@group(0) @binding(2) var<storage, read_write> values: array<f32>;

fn hash(seed: u32) -> u32 {
    var x = (seed ^ (seed >> 16u)) * 0x85ebca6bu;
    x = (x ^ (x >> 13u)) * 0xc2b2ae35u;
    return x ^ (x >> 16u);
}

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let i = thread_index(place);
    if i < params.len {
        let draw = hash(hash(labels[i]) ^ params.key) >> 8u;
        values[i] = select(0.0, values[i] / params.keep, draw < params.threshold);
    }
}
