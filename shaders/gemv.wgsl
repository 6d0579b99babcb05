// out = A · input. A team takes eight rows, its lanes side by side along them.

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let job = thread_index(place) / LANES;
    let lane = place.local % LANES;
    let bands = params.rows / 2u;
    let band = job % bands;
    let piece = job / bands;
    let end = min((piece + 1u) * params.span, params.columns);
    var upper = vec4f();
    var lower = vec4f();
    for (var j = piece * params.span + lane; j < end; j += LANES) {
        let x = input[params.input_offset + j];
        upper += x * tile(band, 0u, j);
        lower += x * tile(band, 1u, j);
    }
    upper = team_sum(upper, place.local);
    if LANES > 1u {
        workgroupBarrier();
    }
    lower = team_sum(lower, place.local);
    if lane == 0u && piece < params.pieces {
        put(piece * params.rows + 2u * band, upper);
        put(piece * params.rows + 2u * band + 1u, lower);
    }
}
