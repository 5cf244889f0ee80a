// The inner tests and the outer step of the nested methods. The twin of the decisions is src/backend/loops.rs.
//
// A *round* is one x-step and all that follows it. It is an iteration, unless it tries a candidate that was rejected.

// What is left to do in this round, in `control.secants.stage`.
const NOTHING: u32 = 0u;
const END_TRIAL: u32 = 1u;
const FIRST_STEP: u32 = 2u;
const LEARN: u32 = 3u;
const ADOPT: u32 = 4u;
const BEGIN_TRIAL: u32 = 5u;
const OUTER_STEP: u32 = 6u;

// The copies of an entry have one x̄, so their `√ρ Δz` add up before they are squared.
@compute @workgroup_size(GROUP)
fn gather_slack_change(invocation: Invocation) {
    me = invocation;
    if group_holds(control.is_completing == 0u) {
        return;
    }
    let span = my_span();
    var sum = 0.0;
    for (var member = span.first; member < span.end && !span.is_part; member += span.stride) {
        let link = routes[member];
        sum += sqrt(of_link(RHO, link)) * (of_link(Z, link) - of_link(LAST, link));
    }
    close_span(span, vec2f(sum, 0.0));
}

// The squares of the three tests, of z and of Ax + Bx̄, each link times its ρ.
@compute @workgroup_size(GROUP)
fn measure_loops(invocation: Invocation) {
    me = invocation;
    if group_holds(control.is_completing == 0u) {
        return;
    }
    var terms = vec4f();
    var of_slack = 0.0;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        let rho = of_link(RHO, link);
        if rho == 0.0 {
            continue;
        }
        let prox_centre = of_link(PROX_CENTRE, link);
        let miss = of_link(U, link) - prox_centre;
        let z = of_link(Z, link);
        let each = vec4f(prox_centre - of_link(PLAIN, link), miss, z, miss - z);
        terms += rho * each * each;
        of_slack += select(0.0, rho * squared(z - of_link(LAST, link)), routes[link] % 2u == 1u);
    }
    for (var at = first_entry(); at < page.entries; at += entry_stride()) {
        of_slack += squared(segment_sum(2u * at).x);
    }
    publish(0u, terms);
    publish(2u, vec4f(of_slack, 0.0, 0.0, 0.0));
}

fn test_tolerance(test: u32) -> f32 {
    let first = control.loops.first[test];
    return select(max(first / control.loops.divided, control.loops.last[test]), -1.0, first < 0.0);
}

fn step_tolerance() -> f32 {
    let loops = control.loops;
    if loops.c4 < 0.0 || loops.residual < 0.0 {
        return -1.0;
    }
    return max(select(0.0, loops.c4 * pow(loops.residual, loops.a4), loops.residual > 0.0), test_tolerance(0u));
}

fn is_met(tests: vec3f, slack: f32) -> bool {
    let rho = control.loops.rho;
    var holds = step_tolerance() <= test_tolerance(0u) || step_tolerance() <= control.loops.slack_share * rho * slack;
    if control.loops.first[0] < 0.0 {
        control.loops.first[0] = control.loops.first_share * max(tests.x, rho * slack);
    }
    control.loops.residual = tests.x;
    for (var test = 0u; test < 3u; test++) {
        let unit = select(rho, 1.0, test == 2u);
        if control.loops.first[test] < 0.0 {
            control.loops.first[test] = control.loops.first[0] * unit / rho;
        }
        holds = holds && tests[test] <= max(test_tolerance(test), control.loops.slack_share * unit * slack);
    }
    return holds;
}

fn is_final(sizes: vec3f) -> bool {
    let last = vec3f(control.loops.last[0], control.loops.last[1], control.loops.last[2]);
    let is_tight = last.x < 0.0 || test_tolerance(0u) <= last.x;
    let is_exact_enough = control.loops.c4 < 0.0 || (is_tight && control.loops.divided >= control.loops.least_divided);
    return last.z >= 0.0 && all((last < vec3f()) | (sizes <= last)) && is_exact_enough;
}

@compute @workgroup_size(GROUP)
fn loops_step(invocation: Invocation) {
    me = invocation;
    if me.thread == 0u {
        control.secants.stage = NOTHING;
    }
    if group_holds(control.is_completing == 0u) {
        return;
    }
    let measured = add_measurements(0u);
    let of_slack = add_measurements(2u).x;
    if me.thread != 0u {
        return;
    }
    control.loops.rounds--;
    if control.secants.is_trial != 0u {
        control.secants.is_trial = 0u;
        control.secants.has_tried = 1u;
        control.secants.stage = END_TRIAL;
        return;
    }
    control.iterations[control.done - 1u].follows_trial = control.secants.has_tried;
    if control.done == batch.iterations || control.loops.rounds == 0u {
        control.is_running = 0u;
    }

    let rho = control.loops.rho;
    let sizes = sqrt(measured / rho);
    let tests = vec3f(rho * sizes.x, rho * sqrt(of_slack / rho), sizes.y);
    control.loops.inner++;
    let rule = control.loops.rule;
    let fell = !is_near(control.loops.last_slack) || sizes.z <= rule.progress * control.loops.last_slack;
    let is_largest = rule.is_guarded == 0u || sizes.z >= max(sizes.x, sizes.y);
    let growth = penalty_factor(rule, control.loops.inner, is_met(tests, sizes.z), !fell && is_largest);
    if growth != 0.0 {
        end_inner_loop(vec3f(tests.xy, sizes.w), sizes.z, growth);
    } else if control.loops.memory > 0u {
        control.secants.stage = select(FIRST_STEP, LEARN, control.secants.has_last != 0u);
    }
    let eps4 = step_tolerance();
    if eps4 >= 0.0 {
        let share = control.loops.equation_share;
        let of_equations = select(FAR, control.loops.rho * squared(share * eps4), share >= 0.0);
        control.loops.allowed_error = min(eps4 * eps4 / control.loops.rho, of_equations);
    }
}

fn end_inner_loop(sizes: vec3f, slack: f32, growth: f32) {
    if is_final(sizes) {
        control.loops.final_miss = sizes.z;
        control.is_running = 0u;
        return;
    }
    control.iterations[control.done - 1u].growth = growth;
    control.growth = growth;
    control.loops.rho *= growth;
    control.loops.last_slack = slack;
    control.loops.inner = 0u;
    control.loops.divided = min(control.loops.divided * control.loops.divisor, FAR);
    control.loops.slack_share *= select(1.0, control.loops.fading, growth > 1.0);
    control.secants = Secants();
    control.secants.stage = OUTER_STEP;
}

// λ ← λ + β z, the penalties' growth, and then y such that λ + β z + y = 0.
@compute @workgroup_size(GROUP)
fn outer_step(invocation: Invocation) {
    me = invocation;
    if control.secants.stage != OUTER_STEP {
        return;
    }
    let growth = control.growth;
    let limit = control.loops.multiplier_limit;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        let rho = of_link(RHO, link);
        let beta_z = batch.slack_penalty * rho * of_link(Z, link);
        let lambda = within(of_link(LAMBDA, link) + beta_z, -limit, limit);
        set_link(LAMBDA, link, lambda);
        set_link(RHO, link, rho * growth);
        set_link(Y, link, -lambda - growth * beta_z);
    }
}
