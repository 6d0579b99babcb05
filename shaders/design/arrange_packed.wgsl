// Moves some variants, as a `.bed` has them, into a chunk in the layout of `packed_tile.wgsl`. A thread fills
// one quad of a band, and leaves out the people who are no row.

struct Params {
    // The chunk's bands and quads, and its first row.
    bands: u32,
    quads: u32,
    first_row: u32,
    // The quads that the piece fills, and the variants that it has for them.
    first_quad: u32,
    count: u32,
    variants: u32,
    // The words of each, and the person of its first call.
    stride: u32,
    first_person: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// For each variant: its centre, the centred value of a missing call, and its calls.
@group(0) @binding(1) var<storage> piece: array<u32>;
// The person of each row. The last fills up its band.
@group(0) @binding(2) var<storage> people: array<u32>;
@group(0) @binding(3) var<storage, read_write> chunk: array<vec2u>;

// Our code for each of PLINK's, from the low bits up: 2, 3, 1 and 0.
const RECODED = 0x1eu;

fn four(at: vec4u, is_own: vec4<bool>) -> vec4u {
    return select(vec4u(), vec4u(piece[at.x], piece[at.y], piece[at.z], piece[at.w]), is_own);
}

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let band = thread_index(place) % params.bands;
    let own = thread_index(place) / params.bands;
    if own >= params.count {
        return;
    }
    let wanted = 4u * own + vec4u(0u, 1u, 2u, 3u);
    let is_own = wanted < vec4u(params.variants);
    let start = select(vec4u(), wanted, is_own) * params.stride;
    var upper = 0u;
    var lower = 0u;
    for (var row = 0u; row < 8u; row++) {
        let person = people[params.first_row + 8u * band + row] - params.first_person;
        let codes = (four(start + 2u + person / 16u, is_own) >> vec4u(2u * (person % 16u))) & vec4u(3u);
        let copies = select(vec4u(), (vec4u(RECODED) >> (2u * codes)) & vec4u(3u), is_own);
        let calls = (copies.x | (copies.y << 2u) | (copies.z << 4u) | (copies.w << 6u)) << (8u * (row % 4u));
        upper |= select(calls, 0u, row >= 4u);
        lower |= select(0u, calls, row >= 4u);
    }
    let quad = params.first_quad + own;
    chunk[band * params.quads + quad] = vec2u(upper, lower);
    if band == 0u {
        let at = params.bands * params.quads + 4u * quad;
        let centre = four(start, is_own);
        let missing = four(start + 1u, is_own);
        chunk[at] = centre.xy;
        chunk[at + 1u] = centre.zw;
        chunk[at + 2u] = missing.xy;
        chunk[at + 3u] = missing.zw;
    }
}
