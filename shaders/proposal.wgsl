// ELLADA's candidate w − H⁻¹ h, its projection, and the safeguards (41) and (42). Its twin is
// src/method/published/nested/acceleration.rs.

// Stores the new pair and the candidate.
@compute @workgroup_size(GROUP)
fn propose(invocation: Invocation) {
    me = invocation;
    let now = standing();
    if now.x != LEARN {
        return;
    }
    var length = 0.0;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        let beta = beta_of(link);
        if beta == 0.0 {
            continue;
        }
        var step = vector(LAST_H, link);
        var left = control.secants.mix[0] * vector(W_CHANGE, link) + control.secants.mix[1] * vector(H_CHANGE, link);
        for (var pair = 0u; pair < now.y; pair++) {
            let earlier = vector(left_of(pair), link);
            left += control.secants.on_left[pair] * earlier;
            step += control.secants.weights[pair] * earlier;
        }
        if control.secants.has_new_pair != 0u {
            step += control.secants.weights[now.y] * left;
            set_vector(left_of(now.y), link, left);
            if now.y == 0u {
                set_vector(orthogonal_of(0u), link, vector(W_CHANGE, link));
            }
        }
        set_vector(CANDIDATE, link, -step);
        length += beta * dot(step, step);
    }
    publish(2u, vec4f(length, 0.0, 0.0, 0.0));
}

// Until `judge_proposal`, CANDIDATE holds the change of w. This sums that of x̄, and counts the links.
@compute @workgroup_size(GROUP)
fn gather_proposal(invocation: Invocation) {
    me = invocation;
    if standing().x != LEARN {
        return;
    }
    let span = my_span();
    var sum = vec2f();
    for (var member = span.first; member < span.end; member += span.stride) {
        sum += vec2f(vector(CANDIDATE, routes[member]).x, 1.0);
    }
    close_span(span, sum);
}

// By entry: the shifts of a copy and of a part that bring x̄ within its bounds, its value then, and the change of its cost.
@compute @workgroup_size(GROUP)
fn project_proposal(invocation: Invocation) {
    me = invocation;
    let at = first_link();
    if control.secants.stage != LEARN || at >= page.entries {
        return;
    }
    let entry = entries[at];
    let copies = segment_sum(2u * at);
    let parts = segment_sum(2u * at + 1u);
    let before = consensus[at].z;
    var found = vec4f(0.0, 0.0, consensus[at].x, 0.0);
    if copies.y + parts.y > 0.0 {
        let free = before + select(copies.x / copies.y, parts.x, parts.y > 0.0);
        let value = within(free, entry.low, entry.high);
        let smooth_part = (value - before) * (entry.slope + 0.5 * entry.curvature * (value + before));
        let cost = smooth_part + entry.weight * (abs(value - entry.kink) - abs(before - entry.kink));
        found = vec4f(value - free, (value - free) / max(parts.y, 1.0), value, cost);
    }
    consensus[page.entries + at] = found;
}

// A link's terms of the augmented Lagrangian at w.
fn lagrangian(link: u32, w: vec2f) -> f32 {
    let lambda = of_link(LAMBDA, link);
    let beta_z = beta_of(link) * w.y;
    let miss = of_link(U, link) - w.x + w.y;
    return (0.5 * of_link(RHO, link) * miss - lambda - beta_z) * miss + (lambda + 0.5 * beta_z) * w.y;
}

// Completes the candidate, and sums by how much it raises the Lagrangian.
@compute @workgroup_size(GROUP)
fn judge_proposal(invocation: Invocation) {
    me = invocation;
    if standing().x != LEARN {
        return;
    }
    var rise = 0.0;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        if beta_of(link) == 0.0 {
            continue;
        }
        let before = vector(LAST_W, link);
        let shift = consensus[page.entries + routes[link] / 2u][routes[link] % 2u];
        let candidate = before + vector(CANDIDATE, link) + vec2f(shift, 0.0);
        set_vector(CANDIDATE, link, candidate);
        rise += lagrangian(link, candidate) - lagrangian(link, before);
    }
    for (var at = first_entry(); at < page.entries; at += entry_stride()) {
        rise += consensus[page.entries + at].w;
    }
    publish(0u, vec4f(rise, 0.0, 0.0, 0.0));
}

@compute @workgroup_size(GROUP)
fn safeguard(invocation: Invocation) {
    me = invocation;
    if standing().x != LEARN {
        return;
    }
    let rise = add_measurements(0u).x;
    let length = add_measurements(2u).x;
    if me.thread != 0u {
        return;
    }
    control.secants.count += control.secants.has_new_pair;
    let loops = control.loops;
    let number = f32(control.secants.accepted + 1u);
    let fall = control.secants.first_fall;
    if !is_finite(length) {
        control.secants.count = 0u;
        control.secants.stage = NOTHING;
    } else if rise <= fall * loops.eta_l / pow(number, 1.0 + loops.sigma) && length <= fall * loops.eta_step / sqrt(number) {
        control.secants.accepted++;
        control.secants.stage = ADOPT;
    } else {
        control.secants.is_trial = 1u;
        control.secants.stage = BEGIN_TRIAL;
        // A batch must not end on a trial's answers.
        if loops.rounds < 2u {
            control.is_running = 0u;
        }
    }
}

// Goes on from the candidate: for good, or for one round.
@compute @workgroup_size(GROUP)
fn adopt_proposal(invocation: Invocation) {
    me = invocation;
    let stage = control.secants.stage;
    if stage != ADOPT && stage != BEGIN_TRIAL {
        return;
    }
    for (var link = first_link(); link < page.links; link += link_stride()) {
        if beta_of(link) > 0.0 {
            let candidate = vector(CANDIDATE, link);
            set_vector(CANDIDATE, link, present_w(link));
            impose(link, candidate);
        }
    }
    for (var at = first_entry(); at < page.entries && stage == ADOPT; at += entry_stride()) {
        consensus[at].x = consensus[page.entries + at].z;
    }
}
