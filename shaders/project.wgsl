// Projects blocks of y onto the balls ‖y / weights‖_s ≤ λ.
//
// In units of the radius, with c = |y| / (λ·weight) and k = (first weight / weight)², the result is
// the t with t + μ·k·t^(s−1) = c and ‖t‖_s = 1. A `ball_*.wgsl` file searches for μ: each round sums
// its `term` over the block and calls its `advance`, and `solution` then gives t.
//
// One thread runs all rounds of a short block (`whole`). A long block is cut into segments, and
// each round is two dispatches (`measure`, `settle`), before `apply`.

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
    start: u32,
    end: u32,
    // For a segment, the record of its block.
    block: u32,
    q: f32,
    first_weight: f32,
}

struct Search {
    mu: f32,
    low: f32,
    high: f32,
    // 0 while searching, then ‖t‖_s, or INSIDE.
    size: f32,
}

const INSIDE = -1.0;
const CLOSE = 1e-6;
const TINY = 1e-30;

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage> table: array<Record>;
@group(0) @binding(2) var<storage> weights: array<f32>;
@group(0) @binding(3) var<storage, read_write> y: array<f32>;
// Per record: a long block's search, or a segment's two sums in `low` and `high`.
@group(0) @binding(4) var<storage, read_write> searches: array<Search>;

// c and k. The cap keeps squares finite.
fn units(v: f32, weight: f32, record: Record) -> vec2f {
    let ratio = record.first_weight / weight;
    return vec2f(min(abs(v) / max(params.lambda * weight, TINY), 1e12), ratio * ratio);
}

fn sum_terms(record: Record, search: Search) -> vec2f {
    var sums = vec2f();
    for (var i = record.start; i < record.end; i++) {
        let ck = units(y[i], weights[i], record);
        sums += term(ck.x, ck.y, search, record.q);
    }
    return sums;
}

// Dividing by the size lands on the boundary even if μ is a little off.
fn write_back(record: Record, search: Search) {
    if search.size == INSIDE {
        return;
    }
    for (var i = record.start; i < record.end; i++) {
        let v = y[i];
        let weight = weights[i];
        let ck = units(v, weight, record);
        y[i] = sign(v) * params.lambda * weight * (solution(ck.x, ck.y, search.mu, record.q) / search.size);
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
    if thread_index(place) >= params.count {
        return;
    }
    let record = table[params.first + thread_index(place)];
    var search = Search();
    for (var round = 1u; round <= params.rounds && search.size == 0.0; round++) {
        search = advance(search, sum_terms(record, search), record.q, round == params.rounds);
    }
    write_back(record, search);
}

@compute @workgroup_size(GROUP)
fn measure(place: Place) {
    if thread_index(place) >= params.count {
        return;
    }
    let at = params.first + thread_index(place);
    let search = search_of(table[at].block);
    if search.size == 0.0 {
        let sums = sum_terms(table[at], search);
        searches[at] = Search(0.0, sums.x, sums.y, 0.0);
    }
}

@compute @workgroup_size(GROUP)
fn settle(place: Place) {
    if thread_index(place) >= params.count {
        return;
    }
    let at = params.first + thread_index(place);
    let record = table[at];
    let search = search_of(at);
    if search.size == 0.0 {
        var sums = vec2f();
        for (var segment = record.start; segment < record.end; segment++) {
            sums += vec2f(searches[segment].low, searches[segment].high);
        }
        searches[at] = advance(search, sums, record.q, params.round + 1u == params.rounds);
    }
}

@compute @workgroup_size(GROUP)
fn apply(place: Place) {
    if thread_index(place) < params.count {
        let record = table[params.first + thread_index(place)];
        write_back(record, searches[record.block]);
    }
}
