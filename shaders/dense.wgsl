// What the two dense products share. A chunk of A is row-major, padded with zeros to eight rows
// and eight columns. Each thread or team covers `span` steps of the summed dimension and writes
// one partial sum per piece; with a single piece it writes the result itself.

struct Params {
    // All in units of four numbers.
    rows: u32,
    columns: u32,
    span: u32,
    pieces: u32,
    input_offset: u32,
    out_offset: u32,
    accumulate: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage> chunk: array<vec4f>;
@group(0) @binding(2) var<storage> input: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> out: array<vec4f>;

// Four rows by four columns, each row as a column of the result.
fn tile(at: u32) -> mat4x4f {
    let stride = params.columns;
    return mat4x4f(chunk[at], chunk[at + stride], chunk[at + 2u * stride], chunk[at + 3u * stride]);
}

fn put(index: u32, sum: vec4f) {
    let at = params.out_offset + index;
    if params.accumulate == 0u {
        out[at] = sum;
    } else {
        out[at] += sum;
    }
}
