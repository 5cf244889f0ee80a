// When a run of factored x-steps restarts, and with which penalties. The twin is src/backend/restarts.rs.
//
// After each interval, a batch has a place for a plain step, and then `adapt_penalties`. If no restart is due, the batch
// does not run during that place.

// In `control.restarts.stage`.
const GO_ON: u32 = 0u;
const RESUME: u32 = 1u;
const ADAPT: u32 = 2u;
const SCALE: u32 = 3u;

// By one thread, after an iteration with this residual.
fn count_factored(now: f32) {
    let before = control.restarts;
    control.restarts.iterations++;
    control.restarts.since_restart++;
    if batch.has_restarts == 0u {
        return;
    }
    if before.splitting == PLAIN_STEP {
        control.restarts.stage = ADAPT;
        return;
    }
    if before.since_restart == 0u {
        control.restarts.at_restart = now;
    }
    let since = before.since_restart + 1u;
    if since % RESTART_INTERVAL != 0u {
        return;
    }
    control.restarts.last = now;
    let is_sufficient = now < squared(RESTART_SHARES[0]) * before.at_restart;
    let has_turned = now < squared(RESTART_SHARES[1]) * before.at_restart && now > before.last;
    if is_sufficient || has_turned || f32(since) >= RESTART_SHARES[2] * f32(before.iterations + 1u) {
        control.restarts.splitting = PLAIN_STEP;
    } else if control.is_running != 0u {
        control.is_running = 0u;
        control.restarts.stage = RESUME;
    }
}

// The dual and the primal movement of a coupling, or after the last of them, of the agents' own terms.
fn movement_of(coupling: u32) -> vec2f {
    if coupling == page.couplings {
        return vec2f(control.moved[0], control.moved[1]);
    }
    var sum = vec2f();
    for (var group = 0u; group < MOVEMENT_GROUPS; group++) {
        sum += sums[page.movements + coupling * MOVEMENT_GROUPS + group];
    }
    return sum;
}

// A coupling that is all active, or all inactive, asks for infinity or for 0.
fn factor_for(moved: vec2f, of_all: f32) -> f32 {
    var own = select(of_all, FAR, moved.x > 0.0);
    if moved.y > 0.0 {
        own = sqrt(sqrt(moved.x) / sqrt(moved.y));
    }
    return within(within(own, of_all / MAX_SPREAD, of_all * MAX_SPREAD), 1.0 / RESTART_FACTORS[1], RESTART_FACTORS[1]);
}

// Leaves each coupling's factor for `follow_penalties`, and their product over the batch for the host.
@compute @workgroup_size(GROUP)
fn adapt_penalties(invocation: Invocation) {
    me = invocation;
    let stage = u32(group_uniform(vec4f(f32(control.restarts.stage))).x);
    if me.thread == 0u {
        control.restarts.stage = GO_ON;
        if stage == RESUME {
            control.is_running = 1u;
            control.restarts.skipped++;
        }
    }
    if stage != ADAPT {
        return;
    }
    var moved = vec2f();
    for (var coupling = me.thread; coupling <= page.couplings; coupling += GROUP) {
        moved += movement_of(coupling);
    }
    moved = group_sum(vec4f(moved, 0.0, 0.0)).xy;
    let of_all = sqrt(sqrt(moved.x) / sqrt(moved.y));
    var largest = 1.0;
    for (var coupling = me.thread; coupling <= page.couplings; coupling += GROUP) {
        let wanted = factor_for(movement_of(coupling), of_all);
        largest = max(largest, max(wanted, 1.0 / wanted));
    }
    largest = -group_least(-largest);
    let is_worthwhile = moved.x > 0.0 && moved.y > 0.0 && is_finite(of_all) && largest > RESTART_FACTORS[0];
    for (var coupling = me.thread; coupling < page.couplings && is_worthwhile; coupling += GROUP) {
        let wanted = factor_for(movement_of(coupling), of_all);
        sums[page.factors + coupling] = wanted * vec2f(1.0, sums[page.factors + coupling].y);
    }
    if me.thread != 0u {
        return;
    }
    if is_worthwhile {
        control.restarts.penalty *= factor_for(movement_of(page.couplings), of_all);
        control.restarts.stage = SCALE;
    }
    control.restarts.splitting = HALPERN_STEP;
    control.restarts.since_restart = 0u;
    control.restarts.last = FAR;
    if batch.stops_at_restart != 0u {
        control.is_running = 0u;
    }
}

@compute @workgroup_size(GROUP)
fn follow_penalties(invocation: Invocation) {
    me = invocation;
    if control.restarts.stage == SCALE {
        scale_links();
    }
}
