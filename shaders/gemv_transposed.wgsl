// out = Aᵀ · input. A thread walks down two strips of four columns, half a row apart, so that
// neighbouring threads read neighbouring memory and no sum crosses threads.

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let half = params.columns / 2u;
    let column = thread_index(place) % half;
    let piece = thread_index(place) / half;
    if piece >= params.pieces {
        return;
    }
    let end = min((piece + 1u) * params.span, params.rows);
    var left = vec4f();
    var right = vec4f();
    for (var i = piece * params.span; i < end; i += 2u) {
        let upper = input[params.input_offset + i];
        let lower = input[params.input_offset + i + 1u];
        left += tile(i / 2u, 0u, column) * upper + tile(i / 2u, 1u, column) * lower;
        right += tile(i / 2u, 0u, column + half) * upper + tile(i / 2u, 1u, column + half) * lower;
    }
    put(piece * params.columns + column, left);
    put(piece * params.columns + column + half, right);
}
