// What a check needs of the links, so that they can stay on the device: the shared entries that suit the agents'
// answers, and by how much the totals miss their limits.

// For copies, `Σ ρ u + y` and `Σ ρ`. For parts, `Σ u` and their number.
@compute @workgroup_size(GROUP)
fn gather_answers(invocation: Invocation) {
    me = invocation;
    let span = my_span();
    var sum = vec2f();
    for (var member = span.first; member < span.end; member += span.stride) {
        let link = routes[member];
        let u = of_link(U, link);
        if span.is_part {
            sum += vec2f(u, 1.0);
        } else {
            let rho = of_link(RHO, link);
            sum += vec2f(rho * u + of_link(Y, link), rho);
        }
    }
    close_span(span, sum);
}

@compute @workgroup_size(GROUP)
fn summarise(invocation: Invocation) {
    me = invocation;
    var violation = 0.0;
    for (var at = first_link(); at < page.entries; at += SUMMARY_GROUPS * GROUP) {
        let entry = entries[at];
        let copies = segment_sum(2u * at);
        let parts = segment_sum(2u * at + 1u);
        if parts.y > 0.0 {
            let sum = entry.offset + parts.x;
            let limit = within(sum, entry.low, entry.high);
            violation = max(violation, abs(sum - limit) / max(1.0, max(abs(entry.origin + sum), abs(entry.origin + limit))));
        } else if copies.y > 0.0 {
            consensus[page.entries + at].x = minimiser(entry, copies.y, copies.x);
        }
    }
    violation = -group_least(-violation);
    if me.thread == 0u {
        sums[page.violations + me.group.x] = vec2f(violation, 0.0);
    }
}
