// The linearized x-step: one projected-gradient step of a given length.

fn mixed(word: u32) -> u32 {
    let once = (word ^ (word >> 16u)) * 0x7feb352du;
    let twice = (once ^ (once >> 15u)) * 0x846ca68bu;
    return twice ^ (twice >> 16u);
}

// The weight of the agent's cost in the sample.
fn sample_weight() -> f32 {
    let drawn = mixed(mixed(batch.seed ^ slices[my_slice].family) + agent) >> 8u;
    return select(0.0, 1.0 / batch.sampled, f32(drawn) < batch.sampled * 16777216.0);
}

@compute @workgroup_size(GROUP)
fn linearized(invocation: Invocation) {
    if !enter(invocation) {
        return;
    }
    go_to_answer();
    evaluate();
    if member == 0u {
        store(slice.adjoints, cost_slot(), sample_weight());
    }
    seed_parts();
    add_adjoints();
    for (var at = member; at < slice.variables; at += TEAM) {
        var term = Augmentation();
        if at >= slice.privates {
            term = augmentation(at - slice.privates, load(slice.x, at));
        }
        store(slice.slopes, at, load(slice.adjoints, at) + term.slope);
        store(slice.inverse_metric, at, 1.0 / (batch.tau + term.rho));
    }
    round_metric(slice.inverse_metric);
    for (var at = member; at < slice.variables; at += TEAM) {
        store(slice.wanted, at, load(slice.x, at) - load(slice.inverse_metric, at) * load(slice.slopes, at));
    }
    let multiplier = project(slice.inverse_metric, last_multiplier(), slice.values);
    var moved = 0.0;
    for (var at = member; at < slice.variables; at += TEAM) {
        moved += squared(load(slice.values, at) - load(slice.x, at));
    }
    moved = team_sum(vec4f(moved)).x;
    evaluate();
    take_answer();
    team_meet();
    keep_multiplier(multiplier);
    report(batch.tau * moved, 0.0);
    leave();
}
