// The projection of a block of rows onto the ball ‖y / weights‖_s ≤ λ.
//
// In units of the radius, with c = |y| / (λ·weight) and k = (first weight / weight)², the result is
// the t with t + μ·k·t^(s−1) = c and ‖t‖_s = 1. A `ball_*.wgsl` file searches for μ: each round sums
// its `term` over the block and calls its `advance`, and `solution` then gives t.
//
// The kernel supplies `unprojected`, `weight_of` and `params.lambda`.

// The threads that share a block.
override LANES: u32 = 1u;

struct Block {
    start: u32,
    end: u32,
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

// Whatever they hold at first costs at most one idle round.
var<workgroup> votes: atomic<u32>;
var<workgroup> verdict: u32;

// c and k. The cap keeps squares finite.
fn units(v: f32, weight: f32, block: Block) -> vec2f {
    let ratio = block.first_weight / weight;
    return vec2f(min(abs(v) / max(params.lambda * weight, TINY), 1e12), ratio * ratio);
}

// This lane's share of a round's sums.
fn sum_terms(block: Block, search: Search, local: u32) -> vec2f {
    var sums = vec2f();
    for (var i = block.start + local % LANES; i < block.end && search.size == 0.0; i += LANES) {
        let ck = units(unprojected(i), weight_of(i), block);
        sums += term(ck.x, ck.y, search, block.q);
    }
    return sums;
}

// Teams meet at barriers, so all of a workgroup must go on until the last has finished.
fn must_go_on(searching: bool, local: u32) -> bool {
    if LANES == 1u {
        return searching;
    }
    if searching {
        atomicStore(&votes, 1u);
    }
    workgroupBarrier();
    if local == 0u {
        verdict = atomicExchange(&votes, 0u);
    }
    return workgroupUniformLoad(&verdict) != 0u;
}

// Every thread of the workgroup must call this, if need be with an empty block.
fn search_block(block: Block, rounds: u32, local: u32) -> Search {
    var search = Search();
    for (var round = 1u; round <= rounds; round++) {
        let sums = team_sum(vec4f(sum_terms(block, search, local), 0.0, 0.0), local, LANES).xy;
        if search.size == 0.0 {
            search = advance(search, sums, block.q, round == rounds);
        }
        if !must_go_on(search.size == 0.0, local) {
            break;
        }
    }
    return search;
}

// Dividing by the size lands on the boundary even if μ is a little off.
fn projected(i: u32, block: Block, search: Search) -> f32 {
    let v = unprojected(i);
    if search.size == INSIDE {
        return v;
    }
    let weight = weight_of(i);
    let ck = units(v, weight, block);
    return sign(v) * params.lambda * weight * (solution(ck.x, ck.y, search.mu, block.q) / search.size);
}
