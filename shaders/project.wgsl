// Projects blocks of y in place, by the search of `ball.wgsl`.
//
// One team runs all rounds of a short block (`whole`). A long block is cut into segments, and each
// round is two dispatches (`measure`, `settle`), before `apply`.

struct Params {
    count: u32,
    // Where this dispatch's records begin in the table.
    first: u32,
    round: u32,
    rounds: u32,
    lambda: f32,
}

// A short block, a long block, or a segment of one.
struct Record {
    // Rows of y; for a long block, the records of its segments.
    span: Block,
    // For a segment, the record of its block.
    block: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage> table: array<Record>;
@group(0) @binding(2) var<storage> weights: array<f32>;
@group(0) @binding(3) var<storage, read_write> y: array<f32>;
// Per record: a long block's search, or a segment's two sums in `low` and `high`.
@group(0) @binding(4) var<storage, read_write> searches: array<Search>;

fn unprojected(i: u32) -> f32 {
    return y[i];
}

fn weight_of(i: u32) -> f32 {
    return weights[i];
}

// An empty one for teams past the end.
fn record_of(place: Place) -> Record {
    let at = thread_index(place) / LANES;
    if at < params.count {
        return table[params.first + at];
    }
    return Record();
}

fn write_back(block: Block, search: Search, local: u32) {
    for (var i = block.start + local % LANES; i < block.end && search.size != INSIDE; i += LANES) {
        y[i] = projected(i, block, search);
    }
}

fn search_of(block: u32) -> Search {
    if params.round == 0u {
        return Search();
    }
    return searches[block];
}

@compute @workgroup_size(GROUP)
fn whole(place: Place) {
    let block = record_of(place).span;
    write_back(block, search_block(block, params.rounds, place.local), place.local);
}

@compute @workgroup_size(GROUP)
fn measure(place: Place) {
    let record = record_of(place);
    let own = sum_terms(record.span, search_of(record.block), place.local);
    let sums = team_sum(vec4f(own, 0.0, 0.0), place.local, LANES);
    if place.local % LANES == 0u && record.span.end > 0u {
        searches[params.first + thread_index(place) / LANES] = Search(0.0, sums.x, sums.y, 0.0);
    }
}

// One thread to a block.
@compute @workgroup_size(GROUP)
fn settle(place: Place) {
    if thread_index(place) >= params.count {
        return;
    }
    let at = params.first + thread_index(place);
    let segments = table[at].span;
    let search = search_of(at);
    if search.size == 0.0 {
        var sums = vec2f();
        for (var segment = segments.start; segment < segments.end; segment++) {
            sums += vec2f(searches[segment].low, searches[segment].high);
        }
        searches[at] = advance(search, sums, segments.q, params.round + 1u == params.rounds);
    }
}

@compute @workgroup_size(GROUP)
fn apply(place: Place) {
    let record = record_of(place);
    write_back(record.span, searches[record.block], place.local);
}
