// The product of one compressed row with a vector.
//
// A chunk opens with a record (first, end) per row; the entries (column, value) follow in the same
// buffer, since bindings are scarce. Rows are padded to pairs of entries, one load each. A long row
// is cut into segments, which `spmv_segments.wgsl` sums first; its record then has the top bit set
// and points at those sums.

const SEGMENTED = 0x80000000u;

@group(0) @binding(1) var<storage> matrix: array<vec4u>;
@group(0) @binding(2) var<storage> input: array<f32>;

// A record, or a single entry.
fn item(at: u32) -> vec2u {
    let pair = matrix[at / 2u];
    return select(pair.xy, pair.zw, at % 2u == 1u);
}

fn entry_product(entry: vec2u) -> f32 {
    return bitcast<f32>(entry.y) * input[entry.x];
}

fn pair_product(at: u32) -> f32 {
    let pair = matrix[at];
    return entry_product(pair.xy) + entry_product(pair.zw);
}
