// Replaces η by the gradient of Cox's loss there: each row's expected events, less those observed.
//
// The host lays out *slots*, latest time first. At each a row joins the risk set or leaves it, or the
// set starts empty. A prefix sum of exp(η) over the slots gives the risk sets' totals. One over their
// reciprocals, in the other direction, gives the cumulative hazard.
//
// A workgroup sums one block of slots. If there are several, another dispatch sums their totals.

// The stages.
const RISK = 0u;
const HAZARD = 1u;
const CARRY = 2u;
const FINISH = 3u;

const NONE = 0xffffffffu;

struct Params {
    rows: u32,
    stride: u32,
    stage: u32,
    // The prefix sum that this stage writes: RISK or HAZARD.
    sum: u32,
    // The terms that one thread takes in this stage.
    trips: u32,
    slots: u32,
    block: u32,
    blocks: u32,
}

struct Slot {
    row: u32,
    // 1 to join, −1 to leave, and 0 to start afresh.
    sign: f32,
    // For an event: the first and last slot of those tied with it, the share of them that is still at
    // risk, and their mean weight. Other slots have weight 0.
    first: u32,
    last: u32,
    fraction: f32,
    weight: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage> samples: array<f32>;
@group(0) @binding(2) var<storage> slots: array<Slot>;
// Per row, the slots at which it joins and leaves, or NONE.
@group(0) @binding(3) var<storage> spans: array<vec2u>;
@group(0) @binding(4) var<storage, read_write> values: array<f32>;
// For each of the two sums, its prefixes within their blocks, and then those of the blocks' totals.
@group(0) @binding(5) var<storage, read_write> sums: array<vec4f>;

// A term or a sum is exp(x) times y and z, so that no η overflows. w is 1 if it starts afresh.
const ZERO = vec4f(-1e30, 0.0, 0.0, 0.0);
const FRESH = vec4f(-1e30, 0.0, 0.0, 1.0);

var<workgroup> totals: array<vec4f, 256>;

fn power(exponent: f32) -> f32 {
    return exp(clamp(exponent, -80.0, 40.0));
}

fn add(before: vec4f, after: vec4f) -> vec4f {
    let scale = max(before.x, after.x);
    let sum = before.yz * power(before.x - scale) + after.yz * power(after.x - scale);
    return select(vec4f(scale, sum, before.w), after, after.w > 0.0);
}

fn start_of(sum: u32) -> u32 {
    return sum * (params.slots + params.blocks);
}

// The hazard is summed from the last slot to the first.
fn place_of(sum: u32, slot: u32) -> u32 {
    return select(slot, params.slots - 1u - slot, sum == HAZARD);
}

// A finished sum, up to and with this slot.
fn prefix(sum: u32, slot: u32) -> vec4f {
    let at = place_of(sum, slot);
    let own = sums[start_of(sum) + at];
    if at < params.block {
        return own;
    }
    return add(sums[start_of(sum) + params.slots + at / params.block - 1u], own);
}

fn predictor(row: u32) -> f32 {
    let sample = sample_at(row);
    return (values[row] + sample.offset) / max(sample.root, 1e-30);
}

fn hazard_of(row: u32, factor: f32) -> vec4f {
    let root = sample_at(row).root;
    return vec4f(predictor(row), factor * root * root, 0.0, 0.0);
}

// What an event adds to the cumulative hazard of a survivor, and to that of a row tied with it.
fn rise(slot: Slot) -> vec4f {
    let all = prefix(RISK, slot.last);
    let survivors = prefix(RISK, slot.first - 1u);
    let others = (1.0 - slot.fraction) * survivors.y * power(survivors.x - all.x);
    // Rounding in what has left the set must not take it below the event's own hazard.
    let own = hazard_of(slot.row, slot.fraction);
    let total = max(slot.fraction * all.y + others, max(own.y * power(own.x - all.x), 1e-20));
    return vec4f(-all.x, vec2f(1.0, slot.fraction) * (slot.weight / total), 0.0);
}

fn term(at: u32) -> vec4f {
    if params.stage == CARRY {
        return sums[start_of(params.sum) + params.slots + at];
    }
    let slot = slots[place_of(params.sum, at)];
    if slot.sign == 0.0 {
        return FRESH;
    } else if params.stage == RISK {
        return hazard_of(slot.row, slot.sign);
    } else if slot.weight > 0.0 {
        return rise(slot);
    }
    return ZERO;
}

// exp(η) times the cumulative hazard up to a slot: of a survivor, and of a row tied with each event.
fn expected(eta: f32, slot: u32) -> vec2f {
    let sum = prefix(HAZARD, slot);
    return sum.yz * power(sum.x + eta);
}

fn finish(row: u32) {
    let span = spans[row];
    var events = 0.0;
    if span.x != NONE {
        let slot = slots[span.x];
        let eta = predictor(row);
        if slot.weight > 0.0 {
            let earlier = expected(eta, slot.last + 1u);
            events = expected(eta, slot.first).y + (earlier.x - earlier.y);
        } else {
            events = expected(eta, span.x).x;
        }
        if span.y != NONE {
            events -= expected(eta, span.y).x;
        }
    }
    let sample = sample_at(row);
    values[row] = sample.root * (events - sample.y);
}

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    if params.stage == FINISH {
        if thread_index(place) < params.rows {
            finish(thread_index(place));
        }
        return;
    }
    let carries = params.stage == CARRY;
    let out = start_of(params.sum) + select(0u, params.slots, carries);
    let first = thread_index(place) * params.trips;
    let end = min(first + params.trips, select(params.slots, params.blocks, carries));
    var total = ZERO;
    for (var at = first; at < end; at++) {
        total = add(total, term(at));
        sums[out + at] = total;
    }
    // Hillis and Steele's scan of the threads' totals.
    totals[place.local] = total;
    for (var reach = 1u; reach < GROUP; reach *= 2u) {
        workgroupBarrier();
        if place.local >= reach {
            total = add(totals[place.local - reach], total);
        }
        workgroupBarrier();
        totals[place.local] = total;
    }
    workgroupBarrier();
    if place.local > 0u {
        let before = totals[place.local - 1u];
        for (var at = first; at < end; at++) {
            sums[out + at] = add(before, sums[out + at]);
        }
    }
    if !carries && place.local == GROUP - 1u && group_index(place) < params.blocks {
        sums[out + params.slots + group_index(place)] = total;
    }
}
