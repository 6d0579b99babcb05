// Adds up the pieces of a dense product, in a fixed order.

struct Params {
    // In units of four numbers.
    len: u32,
    pieces: u32,
    out_offset: u32,
    accumulate: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage> partial: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> out: array<vec4f>;

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let i = thread_index(place);
    if i >= params.len {
        return;
    }
    var sum = vec4f();
    for (var piece = 0u; piece < params.pieces; piece++) {
        sum += partial[piece * params.len + i];
    }
    if params.accumulate != 0u {
        sum += out[params.out_offset + i];
    }
    out[params.out_offset + i] = sum;
}
