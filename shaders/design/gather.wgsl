// Copies columns from a chunk of a dense matrix into a chunk of a working set. A thread fills one
// quad of a band, as far as this source has its columns.

struct Params {
    // The bands that both chunks have, and where they begin in each.
    bands: u32,
    source_band: u32,
    out_band: u32,
    // The quads of each chunk, and how many its matrix has before them.
    source_quads: u32,
    source_first: u32,
    out_quads: u32,
    out_first: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage> source: array<f32>;
// For each column of the working set, its number in the whole. Padding has the largest number.
@group(0) @binding(2) var<storage> columns: array<vec4u>;
@group(0) @binding(3) var<storage, read_write> out: array<vec4f>;

fn source_at(band: u32, column: u32) -> u32 {
    return 4u * quad_at(params.source_band + band, column / 4u, params.source_quads) + column % 4u;
}

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let band = thread_index(place) / params.out_quads;
    let quad = thread_index(place) % params.out_quads;
    if band >= params.bands {
        return;
    }
    // The subtraction wraps round for columns before this chunk.
    let wanted = columns[params.out_first + quad] - 4u * params.source_first;
    let held = wanted < vec4u(4u * params.source_quads);
    let own = select(vec4u(), wanted, held);
    var at = vec4u(source_at(band, own.x), source_at(band, own.y), source_at(band, own.z), source_at(band, own.w));
    var to = quad_at(params.out_band + band, quad, params.out_quads);
    for (var row = 0u; row < 8u; row++) {
        var values = vec4f(source[at.x], source[at.y], source[at.z], source[at.w]);
        if !all(held) {
            values = select(out[to], values, held);
        }
        out[to] = values;
        at += 4u * row_stride(params.source_quads);
        to += row_stride(params.out_quads);
    }
}
