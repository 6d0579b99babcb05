// out = Aᵀ · input. A thread walks down four strips of four columns, a quarter of a row apart, so
// that neighbouring threads read neighbouring memory and no sum crosses threads.

fn band_product(band: u32, column: u32, upper: vec4f, lower: vec4f) -> vec4f {
    return tile(band, 0u, column) * upper + tile(band, 1u, column) * lower;
}

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let quarter = params.columns / 4u;
    let piece = thread_index(place) / quarter;
    if piece >= params.pieces {
        return;
    }
    let column = thread_index(place) - piece * quarter + quarter * vec4u(0u, 1u, 2u, 3u);
    let end = min((piece + 1u) * params.span, params.rows);
    var sums = mat4x4f();
    for (var i = piece * params.span; i < end; i += 2u) {
        let upper = input[params.input_offset + i];
        let lower = input[params.input_offset + i + 1u];
        sums[0] += band_product(i / 2u, column.x, upper, lower);
        sums[1] += band_product(i / 2u, column.y, upper, lower);
        sums[2] += band_product(i / 2u, column.z, upper, lower);
        sums[3] += band_product(i / 2u, column.w, upper, lower);
    }
    let at = piece * params.columns + column;
    put(at.x, sums[0]);
    put(at.y, sums[1]);
    put(at.z, sums[2]);
    put(at.w, sums[3]);
}
