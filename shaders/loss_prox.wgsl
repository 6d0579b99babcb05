// The prox of σ times a loss's conjugate. The square-root loss is projected afterwards.

fn apply(y: f32, t: f32) -> f32 {
    let sigma = params.sigma;
    let moved = t - sigma * y;
    switch params.loss {
        case SQUARED: {
            return moved / (1.0 + sigma);
        }
        case HUBER: {
            return clamp(moved / (1.0 + sigma), -params.shape, params.shape);
        }
        case HINGE: {
            return y * clamp(y * moved, -1.0, 0.0);
        }
        case QUANTILE: {
            return clamp(moved, -params.shape, 1.0 - params.shape);
        }
        case LOGISTIC: {
            // Newton's method on sigmoid(s) + σs = −yt is monotone from the inflection at 0.
            var s = 0.0;
            for (var round = 0; round < 24; round++) {
                let p = sigmoid(s);
                s -= (p + sigma * s + y * t) / (p * (1.0 - p) + sigma);
            }
            return -y * sigmoid(s);
        }
        default: {
            return moved;
        }
    }
}
