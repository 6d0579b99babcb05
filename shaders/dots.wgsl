// Four inner products of combinations of up to six vectors. Each workgroup sums one stretch, and
// the host finishes in f64.

override VECTORS: u32 = 6u;

struct Params {
    len: u32,
    stretch: u32,
    out_offset: u32,
    // Per vector, its weight in each product's left and right factor.
    left: array<vec4f, 6>,
    right: array<vec4f, 6>,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage> v0: array<f32>;
@group(0) @binding(2) var<storage> v1: array<f32>;
@group(0) @binding(3) var<storage> v2: array<f32>;
@group(0) @binding(4) var<storage> v3: array<f32>;
@group(0) @binding(5) var<storage> v4: array<f32>;
@group(0) @binding(6) var<storage> v5: array<f32>;
@group(0) @binding(7) var<storage, read_write> out: array<vec4f>;

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    let group = group_index(place);
    let end = min((group + 1u) * params.stretch, params.len);
    let l = params.left;
    let r = params.right;
    var sum = vec4f();
    for (var i = group * params.stretch + place.local; i < end; i += GROUP) {
        let a = vec3f(v0[i], v1[i], v2[i]);
        var left = mat3x4f(l[0], l[1], l[2]) * a;
        var right = mat3x4f(r[0], r[1], r[2]) * a;
        if VECTORS > 3u {
            let b = vec3f(v3[i], v4[i], v5[i]);
            left += mat3x4f(l[3], l[4], l[5]) * b;
            right += mat3x4f(r[3], r[4], r[5]) * b;
        }
        sum += left * right;
    }
    sum = team_sum(sum, place.local, GROUP);
    if place.local == 0u {
        out[params.out_offset + group] = sum;
    }
}
