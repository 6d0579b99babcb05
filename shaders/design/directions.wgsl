// The products of a chunk of a dense matrix with many sparse vectors. A team takes one vector and one
// band of eight rows, its lanes side by side along the vector's entries.

// Without teams there are no barriers, which a software adapter pays for even if it skips them.
override TEAMS: bool = false;

struct Params {
    bands: u32,
    quads: u32,
    vectors: u32,
    lanes: u32,
}

struct Entry {
    // Within this chunk.
    column: u32,
    value: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage> chunk: array<f32>;
// Where each vector's entries begin, and where the last one's end.
@group(0) @binding(2) var<storage> starts: array<u32>;
@group(0) @binding(3) var<storage> entries: array<Entry>;
// Vector after vector.
@group(0) @binding(4) var<storage, read_write> out: array<vec4f>;

fn four_rows(at: u32, down: u32) -> vec4f {
    return vec4f(chunk[at], chunk[at + down], chunk[at + 2u * down], chunk[at + 3u * down]);
}

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let job = thread_index(place) / params.lanes;
    let lane = place.local % params.lanes;
    // Neighbouring vectors often have the same columns, so they go to neighbouring teams.
    let vector = job % params.vectors;
    let band = job / params.vectors;
    let end = select(0u, starts[vector + 1u], band < params.bands);
    let down = 4u * row_stride(params.quads);
    var upper = vec4f();
    var lower = vec4f();
    for (var k = starts[vector] + lane; k < end; k += params.lanes) {
        let entry = entries[k];
        let at = 4u * quad_at(band, entry.column / 4u, params.quads) + entry.column % 4u;
        upper += entry.value * four_rows(at, down);
        lower += entry.value * four_rows(at + 4u * down, down);
    }
    if TEAMS {
        upper = team_sum(upper, place.local, params.lanes);
        lower = team_sum(lower, place.local, params.lanes);
    }
    if lane == 0u && band < params.bands {
        let to = 2u * (vector * params.bands + band);
        out[to] = upper;
        out[to + 1u] = lower;
    }
}
