// The projection on a ball, a sphere or a shell.

fn round_ball_metric(inverse_metric: Table) -> f32 {
    var least = FAR;
    for (var at = member; at < slice.variables; at += TEAM) {
        let weight = number(slice.normal, at);
        if weight > 0.0 {
            least = min(least, load(inverse_metric, at) * weight);
        }
    }
    return team_least(least);
}

// Lowers the inverse metric of a ball's variables until the ball is round in the metric.
fn round_metric(inverse_metric: Table) {
    if SET == BALL {
        let of_all = round_ball_metric(inverse_metric);
        for (var at = member; at < slice.variables; at += TEAM) {
            let weight = number(slice.normal, at);
            if weight > 0.0 {
                store(inverse_metric, at, of_all / weight);
            }
        }
    }
}

fn on_ball(inverse_metric: Table, x: Table) -> f32 {
    let low = number(slice.limits, 0u);
    var square = 0.0;
    var first_axis = FAR;
    for (var at = member; at < slice.variables; at += TEAM) {
        let weight = number(slice.normal, at);
        square += weight * squared(load(slice.wanted, at) - number(slice.centre, at));
        first_axis = min(first_axis, select(FAR, f32(at), weight > 0.0));
    }
    square = team_sum(vec4f(square)).x;
    // From a sphere's centre every direction is as good, so the first axis is taken.
    var axis = FAR;
    if team_holds(square == 0.0 && low > 0.0) {
        axis = team_least(first_axis);
    }
    let allowed = within(square, low, number(slice.limits, 1u));
    let scale = select(1.0, sqrt(allowed / square), square > 0.0 && allowed != square);
    for (var at = member; at < slice.variables; at += TEAM) {
        let weight = number(slice.normal, at);
        let centre = number(slice.centre, at);
        var value = load(slice.wanted, at);
        if f32(at) == axis {
            value = centre + sqrt(low / weight);
        } else if weight > 0.0 && scale != 1.0 {
            value = centre + (value - centre) * scale;
        }
        store(x, at, bounded(at, value));
    }
    return number(slice.limits, 2u) * (1.0 - scale) / (2.0 * scale * round_ball_metric(inverse_metric));
}
