// The ℓ1 ball, dual to the maximum norm: Newton's method on the piecewise linear ‖t‖₁.

fn solution(c: f32, k: f32, mu: f32, q: f32) -> f32 {
    return max(c - mu * k, 0.0);
}

fn term(c: f32, k: f32, search: Search, q: f32) -> vec2f {
    let t = solution(c, k, search.mu, q);
    return vec2f(t, select(0.0, k, t > 0.0));
}

fn advance(search: Search, sums: vec2f, q: f32, last: bool) -> Search {
    var next = search;
    // Stopping just short keeps the largest entry alive where c dwarfs the radius.
    let mu = (search.mu + (sums.x - 1.0) / max(sums.y, TINY)) * (1.0 - 2.4e-7);
    if sums.x > 1.0 + CLOSE && mu > search.mu && !last {
        next.mu = mu;
    } else {
        next.size = select(max(sums.x, TINY), INSIDE, search.mu == 0.0 && sums.x <= 1.0);
    }
    return next;
}
