// The product of one compressed row with a vector.
//
// A chunk opens with a record (first, end) per row; the entries (column, value) follow in the same
// buffer, since bindings are scarce. A long row is cut into segments, which `spmv_segments.wgsl`
// sums first; its record then has the top bit set and points at those sums.

const SEGMENTED = 0x80000000u;

@group(0) @binding(1) var<storage> matrix: array<vec2u>;
@group(0) @binding(2) var<storage> input: array<f32>;

fn entry_product(at: u32) -> f32 {
    let entry = matrix[at];
    return bitcast<f32>(entry.y) * input[entry.x];
}

fn entries_dot(first: u32, end: u32, stride: u32) -> f32 {
    var sum = 0.0;
    for (var at = first; at < end; at += stride) {
        sum += entry_product(at);
    }
    return sum;
}
