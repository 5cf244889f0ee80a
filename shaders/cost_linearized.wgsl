// Any other smooth cost in factored.wgsl: its slopes at the projection of s, and a diagonal that bounds its Hessian.

// `slice.centre` has the variables' origin.
fn differentiate_at_projection() {
    for (var at = member; at < slice.variables; at += TEAM) {
        store(slice.values, at, number(slice.centre, at) + projection(at, load(slice.s, at)));
    }
    evaluate();
    team_meet();
    add_adjoints();
    team_meet();
}

// A curvature falls slowly, since the iterate may swing back to where it was higher.
fn bound_curvatures() {
    differentiate_at_projection();
    for (var slot = member; slot < slice.slots; slot += TEAM) {
        store(slice.curvatures, slot, 0.0);
    }
    team_meet();
    add_curvatures();
    team_meet();
    for (var at = member; at < slice.variables; at += TEAM) {
        let wanted = load(slice.curvatures, at) * number(slice.overlaps, at);
        if is_finite(wanted) {
            store(slice.scaled, at, max(wanted, 0.5 * cost_curvature(at)));
        }
    }
}

// Outside the cost's domain, the last slopes serve.
fn linearize() {
    differentiate_at_projection();
    let is_defined = is_finite(load(slice.values, cost_slot()));
    for (var at = member; at < slice.variables; at += TEAM) {
        if is_defined && is_finite(load(slice.adjoints, at)) {
            store(slice.slopes, at, load(slice.adjoints, at));
        }
    }
}

fn cost_slope(variable: u32) -> f32 {
    return load(slice.slopes, variable);
}

fn cost_curvature(variable: u32) -> f32 {
    return load(slice.scaled, variable);
}

// The tapes see a variable in f32, wherever its origin is.
fn cost_rounding(variable: u32) -> f32 {
    return cost_curvature(variable) * squared(0.25 * EPSILON * load(slice.values, variable));
}
