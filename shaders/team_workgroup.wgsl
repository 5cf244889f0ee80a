// A team that is a whole workgroup.

fn team_sum(terms: vec4f) -> vec4f {
    return group_sum(terms);
}

fn team_least(term: f32) -> f32 {
    return group_least(term);
}

// These two take what all members have alike, and let the compiler know that.
fn team_uniform(value: vec4f) -> vec4f {
    return group_uniform(value);
}

fn team_holds(condition: bool) -> bool {
    return group_holds(condition);
}

// After this, each member sees what the others slices[my_slice].
fn team_meet() {
    storageBarrier();
}
