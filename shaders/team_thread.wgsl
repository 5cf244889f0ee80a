// A team of one thread. team_workgroup.wgsl is the alternative.

fn team_sum(terms: vec4f) -> vec4f {
    return terms;
}

fn team_least(term: f32) -> f32 {
    return term;
}

fn team_uniform(value: vec4f) -> vec4f {
    return value;
}

fn team_holds(condition: bool) -> bool {
    return condition;
}

fn team_meet() {}
