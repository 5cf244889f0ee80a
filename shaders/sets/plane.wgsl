// The projection on bounds with one linear row.

// `normal · x` falls piecewise linearly with the multiplier, so this is Newton's method within a bracket.
fn on_plane(inverse_metric: Table, guess: f32, x: Table) -> f32 {
    let given = team_uniform(vec4f(number(slice.limits, 0u), number(slice.limits, 1u), number(slice.limits, 2u), guess));
    let low = given.x;
    let high = given.y;
    let cap = given.z;
    let can_hold = is_finite(given.w) && is_near(select(low, high, given.w > 0.0));
    var multiplier = select(0.0, within(given.w, -cap, cap), can_hold);
    var below = -FAR;
    var above = FAR;
    for (var step = 0u; ; step++) {
        var terms = vec4f();
        for (var at = member; at < slice.variables; at += TEAM) {
            let normal = number(slice.normal, at);
            let shift = normal * load(inverse_metric, at);
            let free = load(slice.wanted, at) - multiplier * shift;
            let value = bounded(at, free);
            store(x, at, value);
            terms += vec4f(normal * value, abs(normal * value), select(0.0, normal * shift, value == free), 0.0);
        }
        terms = team_sum(terms);
        let slope = terms.z;
        let limit = select(select(within(terms.x, low, high), low, multiplier < 0.0), high, multiplier > 0.0);
        let excess = terms.x - limit;
        let rounding = (terms.y + abs(multiplier) * slope) * EPSILON;
        if !is_finite(excess) || abs(excess) <= rounding || step == MAX_PLANE_STEPS {
            break;
        }
        let rises = excess > 0.0;
        below = select(below, multiplier, rises);
        above = select(multiplier, above, rises);
        var next: f32;
        if slope > 0.0 {
            next = multiplier + excess / slope;
        } else {
            next = past_corner(inverse_metric, multiplier, excess);
        }
        // An inequality's limit changes at 0, so a step stops there.
        let crosses = low < high && ((multiplier < 0.0 && next > 0.0) || (multiplier > 0.0 && next < 0.0));
        next = within(select(next, 0.0, crosses), -cap, cap);
        if next == multiplier {
            break;
        }
        if next <= below || next >= above {
            next = 0.5 * (below + above);
            if !is_near(below) || !is_near(above) || next <= below || next >= above {
                break;
            }
        }
        multiplier = next;
    }
    return multiplier;
}

// With every variable at a bound: Newton's step along the first piece on which one is free, or FAR.
fn past_corner(inverse_metric: Table, multiplier: f32, excess: f32) -> f32 {
    let direction = select(-1.0, 1.0, excess > 0.0);
    var nearest = FAR;
    var slope = 0.0;
    for (var at = member; at < slice.variables; at += TEAM) {
        let normal = number(slice.normal, at);
        let shift = normal * load(inverse_metric, at);
        let free = load(slice.wanted, at) - multiplier * shift;
        let low = number(slice.low, at);
        let high = number(slice.high, at);
        if shift != 0.0 && low < high {
            let distance = (free - within(free, low, high)) / (shift * direction);
            if distance > 0.0 && distance < nearest {
                nearest = distance;
                slope = normal * shift;
            }
        }
    }
    let least = team_least(nearest);
    slope = team_sum(vec4f(select(0.0, slope, nearest == least))).x;
    return select(direction * FAR, multiplier + direction * least + excess / slope, slope > 0.0);
}
