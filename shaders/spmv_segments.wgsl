// Sums the segments of long rows, a team to each, so that a hub is spread over the device.

struct Params {
    count: u32,
    out_offset: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(3) var<storage, read_write> out: array<f32>;

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let segment = thread_index(place) / LANES;
    let lane = place.local % LANES;
    var sum = 0.0;
    if segment < params.count {
        let record = item(segment);
        sum = pairs_dot(record.x + lane, record.y, LANES);
    }
    sum = team_sum(vec4f(sum), place.local).x;
    if lane == 0u && segment < params.count {
        out[params.out_offset + segment] = sum;
    }
}
