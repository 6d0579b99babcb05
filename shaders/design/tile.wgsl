// Reads a chunk in f32, in the layout of `band.wgsl`.

@group(0) @binding(1) var<storage> chunk: array<vec4f>;

// A quad of the upper (0) or lower (1) half of a band, each row as a column of the result.
fn tile(band: u32, half: u32, quad: u32) -> mat4x4f {
    let down = row_stride(params.quads);
    let at = quad_at(band, quad, params.quads) + 4u * half * down;
    return mat4x4f(chunk[at], chunk[at + down], chunk[at + 2u * down], chunk[at + 3u * down]);
}
