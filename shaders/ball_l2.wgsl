// The ℓ2 ball: Newton's method on 1/‖t‖, which is exact in one step where the weights are equal.

fn solution(c: f32, k: f32, mu: f32, q: f32) -> f32 {
    return c / (1.0 + mu * k);
}

fn term(c: f32, k: f32, search: Search, q: f32) -> vec2f {
    let shrink = 1.0 / (1.0 + search.mu * k);
    let square = c * shrink * c * shrink;
    return vec2f(square, square * k * shrink);
}

fn advance(search: Search, sums: vec2f, q: f32, last: bool) -> Search {
    var next = search;
    let size = sqrt(sums.x);
    if size > 1.0 + CLOSE && !last {
        next.mu += (size - 1.0) * (sums.x / sums.y);
    } else {
        next.size = select(max(size, TINY), INSIDE, search.mu == 0.0 && size <= 1.0);
    }
    return next;
}
