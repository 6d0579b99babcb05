// Reads a chunk of genotypes. Each quad of a band is two words, one for each half, with a byte for each row.
// Two bits are a variant's copies of the allele, or 3 for a missing call. After all bands, each quad has
// its four centres, and then the centred values of its missing calls.

@group(0) @binding(1) var<storage> chunk: array<vec2u>;

fn decoded(calls: u32, centre: vec4f, missing: vec4f) -> vec4f {
    let copies = (vec4u(calls) >> vec4u(0u, 2u, 4u, 6u)) & vec4u(3u);
    return select(vec4f(copies) - centre, missing, copies == vec4u(3u));
}

// As in `tile.wgsl`.
fn tile(band: u32, half: u32, quad: u32) -> mat4x4f {
    let both = chunk[band * params.quads + quad];
    let calls = select(both.x, both.y, half == 1u);
    let at = params.bands * params.quads + 4u * quad;
    let centre = bitcast<vec4f>(vec4u(chunk[at], chunk[at + 1u]));
    let missing = bitcast<vec4f>(vec4u(chunk[at + 2u], chunk[at + 3u]));
    return mat4x4f(
        decoded(calls, centre, missing),
        decoded(calls >> 8u, centre, missing),
        decoded(calls >> 16u, centre, missing),
        decoded(calls >> 24u, centre, missing),
    );
}
