// The derivative of a smooth loss at η.

fn apply(y: f32, eta: f32) -> f32 {
    switch params.loss {
        case LOGISTIC: {
            return -y * sigmoid(-y * eta);
        }
        case HUBER: {
            return clamp(eta - y, -params.shape, params.shape);
        }
        default: {
            return eta - y;
        }
    }
}
