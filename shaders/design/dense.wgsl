// What the two dense products share. The summed dimension is cut into pieces, and each thread or
// team writes one piece's sums. `store.wgsl` adds them up. `tile.wgsl` or `packed_tile.wgsl` reads the matrix.
//
// Right-hand sides go through in fours, as the columns of a matrix. Those past SIDES are constant
// zeros that are never stored, so the compiler drops them.

struct Params {
    bands: u32,
    quads: u32,
    pieces: u32,
    lanes: u32,
    // These three count in fours of numbers.
    input_offset: u32,
    out_offset: u32,
    out_len: u32,
    // Whether an earlier chunk has begun these sums.
    accumulate: u32,
    sides: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage> input: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> partial: array<vec4f>;

// Where a piece begins, when `len` steps are shared out evenly.
fn piece_start(piece: u32, len: u32) -> u32 {
    return piece * (len / params.pieces) + min(piece, len % params.pieces);
}

fn one_side(at: u32, side: u32) -> vec4f {
    if side < SIDES {
        return input[(params.input_offset + at) * all_sides() + place_of(side)];
    }
    return vec4f();
}

fn four_sides(at: u32, first: u32) -> mat4x4f {
    return mat4x4f(one_side(at, first), one_side(at, first + 1u), one_side(at, first + 2u), one_side(at, first + 3u));
}

fn put(piece: u32, at: u32, side: u32, sum: vec4f) {
    if is_own(side) {
        let index = (piece * params.out_len + params.out_offset + at) * all_sides() + place_of(side);
        var total = sum;
        if params.accumulate != 0u {
            total += partial[index];
        }
        partial[index] = total;
    }
}

fn put_four(piece: u32, at: u32, first: u32, sums: mat4x4f) {
    put(piece, at, first, sums[0]);
    put(piece, at, first + 1u, sums[1]);
    put(piece, at, first + 2u, sums[2]);
    put(piece, at, first + 3u, sums[3]);
}
