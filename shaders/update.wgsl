// The fused update: out = prox(own · out + terms + sparse product), and a second output for
// momentum or an average. `primal_update.wgsl` or `dual_update.wgsl` supplies the prox and its
// table.
//
// The overrides leave out what a step does not use; a spare buffer then stands in for the binding.

override OWN: bool = false;
override TERMS: u32 = 0u;
override PRODUCT: bool = false;
// If not 0, every row has this many entries and the chunk has no records.
override WIDTH: u32 = 0u;
// Entries per thread, since a software adapter pays for each thread that it starts.
override REPEAT: u32 = 1u;
override LONG_ROWS: bool = false;
override SECOND: bool = false;
override PROX: u32 = 0u;

struct Params {
    first: u32,
    count: u32,
    own: f32,
    product: f32,
    terms: vec2f,
    step: f32,
    lambda: f32,
    // The second output's weights on the new value, the old value and itself; then its own weight
    // as a term of the first.
    second: vec4f,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(3) var<storage> segment_sums: array<f32>;
@group(0) @binding(4) var<storage> first_term: array<f32>;
@group(0) @binding(5) var<storage> second_term: array<f32>;
@group(0) @binding(7) var<storage, read_write> out: array<f32>;
@group(0) @binding(8) var<storage, read_write> second: array<f32>;

fn row_product(row: u32) -> f32 {
    if WIDTH == 1u {
        return entry_product(item(row));
    }
    if WIDTH == 2u {
        return pair_product(row);
    }
    let record = item(row);
    var sum = 0.0;
    if !LONG_ROWS || record.x < SEGMENTED {
        for (var at = record.x; at < record.y; at++) {
            sum += pair_product(at);
        }
        return sum;
    }
    for (var at = record.x - SEGMENTED; at < record.y; at++) {
        sum += segment_sums[at];
    }
    return sum;
}

fn update(row: u32) {
    let i = params.first + row;
    var old = 0.0;
    if OWN {
        old = out[i];
    }
    var second_old = 0.0;
    if SECOND {
        second_old = second[i];
    }
    var value = params.own * old + params.second.w * second_old;
    if TERMS > 0u {
        value += params.terms.x * first_term[i];
    }
    if TERMS > 1u {
        value += params.terms.y * second_term[i];
    }
    if PRODUCT {
        value += params.product * row_product(row);
    }
    if PROX != 0u {
        value = prox(i, value);
    }
    out[i] = value;
    if SECOND {
        second[i] = params.second.x * value + params.second.y * old + params.second.z * second_old;
    }
}

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let first = thread_index(place) * REPEAT;
    let end = min(first + REPEAT, params.count);
    for (var row = first; row < end; row++) {
        update(row);
    }
}
