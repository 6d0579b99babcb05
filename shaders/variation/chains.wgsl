// The dual step along chains, with one invocation for each. It is the dynamic programme that
// `backend/cpu/chain.rs` explains, whose loops have a known bound.

override GRAPH: bool;

// The first slot, the step between slots, the number of nodes, and where its scratch begins.
@group(0) @binding(1) var<storage> chains: array<vec4u>;
// Per slot of a graph, the node with its sign, and the edge's weight.
@group(0) @binding(2) var<storage> visits: array<vec2u>;
@group(0) @binding(3) var<storage> ahead: array<f32>;
@group(0) @binding(4) var<storage, read_write> y: array<f32>;
@group(0) @binding(5) var<storage, read_write> relaxed: array<f32>;
// For n nodes, n pairs of a lower and an upper point, and then room for 2n + 1 breakpoints.
@group(0) @binding(6) var<storage, read_write> scratch: array<vec2f>;

struct Node {
    w: f32,
    // b, but for the dual of the edge before it.
    b: f32,
    // Of the edge after it, if the chain has one.
    radius: f32,
    dual: f32,
}

fn node_of(chain: vec4u, i: u32) -> Node {
    let slot = chain.x + i * chain.y;
    var visit = vec2u(slot / params.axes, bitcast<u32>(1.0f));
    if GRAPH {
        visit = visits[slot];
    }
    var node = Node(1.0 / params.tau, 0.0, 0.0, 0.0);
    // The last node's slot may belong to the next chain.
    if i + 1u < chain.z {
        node.radius = params.lambda * bitcast<f32>(visit.y);
        node.dual = relaxed[slot];
    }
    node.b = node.w * sign_of(visit.x) * ahead[visit.x & ~NEGATIVE] - node.dual;
    return node;
}

fn find_points(chain: vec4u) {
    var front = chain.w + 2u * chain.z;
    var back = front;
    let first = node_of(chain, 0u);
    scratch[front] = vec2f(first.b / first.w, 0.0);
    var before = Node();
    for (var i = 0u; i < chain.z; i++) {
        let node = node_of(chain, i);
        let b = node.b + before.dual;
        var at = scratch[front].x;
        var slope = node.w;
        var value = node.w * at - b - before.radius;
        while value < -node.radius && front <= back {
            slope += scratch[front].y;
            front++;
            let next = scratch[min(front, back)].x;
            value += slope * (next - at);
            at = next;
        }
        // No slope is below w, but the sum can round to less.
        slope = select(max(slope, node.w), node.w, front > back);
        let lower = at - (value + node.radius) / slope;
        front--;
        scratch[front] = vec2f(lower, slope);

        at = scratch[back].x;
        slope = node.w;
        value = node.w * at - b + before.radius;
        while value > node.radius && front < back {
            slope -= scratch[back].y;
            back--;
            value += slope * (scratch[back].x - at);
            at = scratch[back].x;
        }
        slope = max(slope, node.w);
        let upper = at - (value - node.radius) / slope;
        back++;
        scratch[back] = vec2f(upper, -slope);
        scratch[chain.w + i] = vec2f(lower, upper);
        before = node;
    }
}

@compute @workgroup_size(GROUP)
fn main(place: Place) {
    if thread_index(place) >= params.len {
        return;
    }
    let chain = chains[params.first + thread_index(place)];
    find_points(chain);

    // The solution is found from the last node back, and the duals are its running sums.
    var node = node_of(chain, chain.z - 1u);
    var x = scratch[chain.w + chain.z - 1u].x;
    var sum = 0.0;
    for (var i = chain.z - 1u; i > 0u; i--) {
        let before = node_of(chain, i - 1u);
        let points = scratch[chain.w + i - 1u];
        let earlier = min(max(x, points.x), points.y);
        sum -= node.w * x - node.b - before.dual;
        sum = select(sign(x - earlier) * before.radius, sum, earlier == x);
        let slot = chain.x + (i - 1u) * chain.y;
        y[slot] = clamp(sum, -before.radius, before.radius);
        relaxed[slot] = before.dual + params.relaxation * (y[slot] - before.dual);
        node = before;
        x = earlier;
    }
}
