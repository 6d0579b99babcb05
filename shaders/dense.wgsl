// What the two dense products share. A chunk of A is padded with zeros to bands of eight rows and
// to sixteen columns. Each thread or team covers `span` steps of the summed dimension and writes one
// partial sum per piece; with a single piece it writes the result itself.

// A band is row-major for hardware, where neighbouring threads should read neighbouring memory.
// For a CPU its rows alternate every four columns, so that each thread reads whole cache lines.
override INTERLEAVED: bool = false;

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

// Four columns of the upper (0) or lower (1) half of a band, each row as a column of the result.
fn tile(band: u32, half: u32, column: u32) -> mat4x4f {
    let down = select(params.columns, 1u, INTERLEAVED);
    let at = 8u * band * params.columns + 4u * half * down + select(column, 8u * column, INTERLEAVED);
    return mat4x4f(chunk[at], chunk[at + down], chunk[at + 2u * down], chunk[at + 3u * down]);
}

fn put(index: u32, sum: vec4f) {
    let at = params.out_offset + index;
    if params.accumulate == 0u {
        out[at] = sum;
    } else {
        out[at] += sum;
    }
}
