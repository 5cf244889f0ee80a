// The x̄, z and y steps: one sum for each segment, a closed form for each entry, and a broadcast.

// For copies, `Σ ρ v` and `Σ ρ`. For parts, `Σ v` and `Σ 1/ρ`.
@compute @workgroup_size(GROUP)
fn gather(invocation: Invocation) {
    me = invocation;
    gather_field(Y);
}

fn gather_field(field: u32) {
    if group_holds(control.is_completing == 0u) {
        return;
    }
    let span = my_span();
    var sum = vec2f();
    for (var member = span.first; member < span.end; member += span.stride) {
        let link = routes[member];
        let v = of_link(field, link);
        let rho = of_link(RHO, link);
        sum += select(vec2f(rho * v, rho), vec2f(v, 1.0 / rho), span.is_part);
    }
    close_span(span, sum);
}

// Minimises the entry's cost plus `quadratic/2 x² - linear x` within its bounds.
fn minimiser(entry: Entry, quadratic: f32, linear: f32) -> f32 {
    let curvature = entry.curvature + quadratic;
    let at_kink = linear - entry.slope - curvature * entry.kink;
    // Around a near origin, the slope all but cancels the weight, and `linear` is small beside either.
    var value = (linear - opaque(entry.slope + select(entry.weight, -entry.weight, at_kink < 0.0))) / curvature;
    if entry.weight > 0.0 && abs(at_kink) <= entry.weight {
        value = entry.kink;
    }
    return within(value, entry.low, entry.high);
}

// The x̄-update: finds the entries and prices from v. Only a coupled entry has spans.
@compute @workgroup_size(GROUP)
fn update_consensus(invocation: Invocation) {
    me = invocation;
    let at = me.group.x * GROUP + me.thread;
    if control.is_completing == 0u || at >= page.entries {
        return;
    }
    let entry = entries[at];
    let copies = segment_sum(2u * at);
    let parts = segment_sum(2u * at + 1u);
    let old = consensus[at].xy;
    var fresh = old;
    if parts.y > 0.0 {
        let sum = entry.offset + parts.x;
        fresh.x = minimiser(entry, copies.y + 1.0 / parts.y, copies.x + sum / parts.y);
        fresh.y = (sum - fresh.x) / parts.y;
    } else if copies.y > 0.0 {
        fresh.x = minimiser(entry, copies.y, copies.x);
    }
    consensus[at] = vec4f(fresh, old);
}

// x̄, and `ρ (v - x̄)`: a copy's x̄ is its entry's value, and a part's y is its total's price.
fn x_bar_and_y(segment: u32, v: f32, rho: f32) -> vec2f {
    let value_or_price = consensus[segment / 2u][segment % 2u];
    return select(vec2f(value_or_price, rho * (v - value_or_price)), vec2f(v - value_or_price / rho, value_or_price), segment % 2u == 1u);
}

// The z-update and the dual update, from v and x̄. `control.growth` is set at the end of an inner loop.
@compute @workgroup_size(GROUP)
fn update_duals(invocation: Invocation) {
    me = invocation;
    if control.is_completing == 0u {
        return;
    }
    let growth = control.growth;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        let rho = of_link(RHO, link);
        if rho == 0.0 {
            continue;
        }
        let x_bar_y = x_bar_and_y(routes[link], of_link(Y, link), rho);
        var z = 0.0;
        var y = x_bar_y.y;
        if batch.has_loops != 0u {
            set_link(PLAIN, link, of_link(PROX_CENTRE, link));
            set_link(LAST, link, of_link(Z, link));
        }
        if batch.has_outer != 0u {
            let beta = rho * batch.slack_penalty;
            let lambda = of_link(LAMBDA, link);
            // `linear - ρ z` is y + ρ (u - x̄).
            z = (rho * of_link(Z, link) - x_bar_y.y - lambda) / (rho + beta);
            y = -lambda - beta * z;
            if growth != 0.0 {
                let next = within(-y, -batch.multiplier_limit, batch.multiplier_limit);
                y = -next - beta * growth * z;
                set_link(LAMBDA, link, next);
                set_link(RHO, link, rho * growth);
            }
            set_link(Z, link, z);
        }
        set_link(PROX_CENTRE, link, x_bar_y.x - z);
        set_link(Y, link, y);
    }
}

// Undoes `update_duals` without slacks: v = x̄ + y/ρ.
@compute @workgroup_size(GROUP)
fn restore_v(invocation: Invocation) {
    me = invocation;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        let rho = of_link(RHO, link);
        if rho > 0.0 {
            set_link(Y, link, of_link(PROX_CENTRE, link) + of_link(Y, link) / rho);
        }
    }
}

// Starts an outer loop here, with `z = 0` and `λ = -y`.
@compute @workgroup_size(GROUP)
fn add_slack(invocation: Invocation) {
    me = invocation;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        set_link(Z, link, 0.0);
        set_link(LAMBDA, link, -of_link(Y, link));
    }
}

fn of_coupling(link: u32) -> vec2f {
    return sums[page.factors + directory[2u * page.entries + 1u + routes[link] / 2u]];
}

@compute @workgroup_size(GROUP)
fn scale_penalties(invocation: Invocation) {
    me = invocation;
    scale_links();
}

fn scale_links() {
    for (var link = first_link(); link < page.links; link += link_stride()) {
        set_link(RHO, link, of_link(RHO, link) * of_coupling(link).x);
    }
}

// Each coupling has a number and a field, which its coupled links get. The others get 0.
@compute @workgroup_size(GROUP)
fn fill(invocation: Invocation) {
    me = invocation;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        let given = of_coupling(link);
        set_link(u32(given.y), link, select(0.0, given.x, directory[routes[link]] < directory[routes[link] + 1u]));
    }
}

// The movement is measured from here.
@compute @workgroup_size(GROUP)
fn note_seen(invocation: Invocation) {
    me = invocation;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        set_link(SEEN_PROX_CENTRE, link, of_link(PROX_CENTRE, link));
        set_link(SEEN_Y, link, of_link(Y, link));
    }
}

// `Σ Δy² / ρ` and `Σ ρ Δprox_centre²` since it was last measured, if the batch ran to its end, or for a restart.
@compute @workgroup_size(GROUP)
fn measure_movement(invocation: Invocation) {
    me = invocation;
    if group_holds(select(control.done != batch.iterations, control.restarts.stage != ADAPT, batch.has_restarts != 0u)) {
        return;
    }
    let span = my_span();
    var sum = vec2f();
    for (var member = span.first; member < span.end; member += span.stride) {
        let link = routes[member];
        let rho = of_link(RHO, link);
        let y = of_link(Y, link);
        let prox_centre = of_link(PROX_CENTRE, link);
        sum += vec2f(squared(y - of_link(SEEN_Y, link)) / rho, squared(prox_centre - of_link(SEEN_PROX_CENTRE, link)) * rho);
        set_link(SEEN_Y, link, y);
        set_link(SEEN_PROX_CENTRE, link, prox_centre);
    }
    close_span(span, sum);
}

// Adds up what `measure_movement` found. Each coupling has MOVEMENT_GROUPS workgroups, whose sums the host adds.
@compute @workgroup_size(GROUP)
fn movement(invocation: Invocation) {
    me = invocation;
    let bounds = 3u * page.entries + 1u + me.group.x / MOVEMENT_GROUPS;
    var sum = vec2f();
    let first = directory[bounds] + me.group.x % MOVEMENT_GROUPS * GROUP + me.thread;
    let end = directory[bounds + 1u];
    for (var slot = first; slot < end; slot += MOVEMENT_GROUPS * GROUP) {
        sum += sums[slot];
    }
    let of_group = group_sum(vec4f(sum, 0.0, 0.0)).xy;
    if me.thread == 0u {
        sums[page.movements + me.group.x] = of_group;
    }
}
