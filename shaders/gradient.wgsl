// The projected-gradient x-step: a diagonal metric, a Barzilai-Borwein step size for each agent, and backtracking.

// The share of the predicted fall that a step has to deliver.
const SUFFICIENT: f32 = 1e-4;
// Beyond this, a variable is taken to be running away.
const HUGE: f32 = 1e15;

// The rows of `slice.kept`: the smooth part of the cost, the step size, and whether that cost and `slice.gradient` are
// those of the answer.
const COST: u32 = 0u;
const LENGTH: u32 = 1u;
const IS_CURRENT: u32 = 2u;

// Sets the metric to an estimate of the Hessian's diagonal, and moves the answer into the set. The estimate passes
// curvatures backward as adjoints are passed, so it needs no Jacobian.
@compute @workgroup_size(GROUP)
fn prepare(invocation: Invocation) {
    if !enter(invocation) {
        return;
    }
    go_to_answer();
    evaluate();
    add_adjoints();
    for (var slot = member; slot < slice.slots; slot += TEAM) {
        var rho = 0.0;
        if slot >= slice.privates && slot < slice.variables + slice.parts {
            rho = of_link(RHO, slot - slice.privates);
        }
        store(slice.curvatures, slot, rho);
    }
    team_meet();
    add_curvatures();

    var largest_metric = 0.0;
    for (var at = member; at < slice.variables; at += TEAM) {
        var rho = 0.0;
        if at >= slice.privates {
            rho = of_link(RHO, at - slice.privates);
        }
        var metric = load(slice.curvatures, at);
        metric = select(rho, metric, is_finite(metric));
        if rho == 0.0 {
            metric = max(metric, least_metric(at, load(slice.adjoints, at), metric));
        }
        store(slice.inverse_metric, at, metric);
        largest_metric = max(largest_metric, metric);
    }
    largest_metric = -team_least(-largest_metric);
    for (var at = member; at < slice.variables; at += TEAM) {
        let metric = load(slice.inverse_metric, at);
        store(slice.inverse_metric, at, 1.0 / select(select(1.0, largest_metric, largest_metric > 0.0), metric, metric > 0.0));
        store(slice.wanted, at, load(slice.x, at));
    }
    round_metric(slice.inverse_metric);
    project(slice.inverse_metric, 0.0, slice.x);
    if member == 0u {
        store(slice.kept, LENGTH, 1.0);
        store(slice.kept, IS_CURRENT, 0.0);
    }
    leave();
}

// The cost with the parts' terms at `slice.values`, and the terms' size. Its gradient is left in `slice.adjoints`.
fn smooth_part() -> vec2f {
    evaluate();
    var terms = vec2f();
    if team_holds(slice.parts > 0u) {
        terms = team_sum(vec4f(seed_parts(), 0.0, 0.0)).xy;
    }
    add_adjoints();
    return terms + vec2f(load(slice.values, cost_slot()), 0.0);
}

fn kink(x: Table) -> f32 {
    if SET != PLANE || team_holds(slice.is_kink == 0u) {
        return 0.0;
    }
    var sum = 0.0;
    for (var at = member; at < slice.variables; at += TEAM) {
        sum += load(x, at) * number(slice.normal, at);
    }
    return number(slice.limits, 2u) * abs(team_sum(vec4f(sum)).x - number(slice.limits, 0u));
}

// A variable's own link, if it is a copy.
fn augmentation_of(variable: u32, x: f32) -> Augmentation {
    if variable < slice.privates {
        return Augmentation();
    }
    return augmentation(variable - slice.privates, x);
}

struct Proposal {
    multiplier: f32,
    // What is left at the answer, and how much of that rounding explains.
    error: f32,
    noise: f32,
    // Of the step, in the metric.
    square: f32,
}

// Puts a trial point into `slice.values`.
fn propose(length: f32, guess: f32) -> Proposal {
    for (var at = member; at < slice.variables; at += TEAM) {
        let scaled = load(slice.inverse_metric, at) * length;
        store(slice.scaled, at, scaled);
        store(slice.wanted, at, load(slice.x, at) - scaled * load(slice.slopes, at));
    }
    let multiplier = project(slice.scaled, guess, slice.values);
    var terms = vec4f();
    for (var at = member; at < slice.variables; at += TEAM) {
        let x = load(slice.x, at);
        let scaled = load(slice.scaled, at);
        let step = load(slice.values, at) - x;
        let minus_gradient = step / scaled;
        // The penalty is the only curvature that a copy is sure to have in every direction.
        var inverse_curvature = scaled / length;
        if at >= slice.privates {
            let rho = of_link(RHO, at - slice.privates);
            inverse_curvature = select(inverse_curvature, 1.0 / rho, rho > 0.0);
        }
        let noise = 0.5 * EPSILON * (abs(x) / max(scaled, scaled / length) + abs(load(slice.gradient, at)));
        terms += vec4f(minus_gradient * minus_gradient * inverse_curvature, select(noise * noise * inverse_curvature, 0.0, step == 0.0), minus_gradient * step, 0.0);
    }
    terms = team_sum(terms);
    return Proposal(multiplier, terms.x, terms.y, terms.z);
}

// Leaves the slopes at the trial point in `slice.wanted`. Returns the copies' terms, how far the slopes turned along the
// step, the size of the terms, and how many variables have run away.
fn survey_trial() -> vec4f {
    var terms = vec4f();
    for (var at = member; at < slice.variables; at += TEAM) {
        let x = load(slice.values, at);
        let term = augmentation_of(at, x);
        let own = load(slice.adjoints, at);
        store(slice.wanted, at, own + term.slope);
        let s_dot_y = (x - load(slice.x, at)) * (own + term.slope - load(slice.slopes, at));
        terms += vec4f(term.value, s_dot_y, term.size + abs(own * x), f32(abs(x) > HUGE));
    }
    return team_sum(terms);
}

// The last answer is the first trial, so that the model's code is compiled only once.
@compute @workgroup_size(GROUP)
fn descend(invocation: Invocation) {
    if !enter(invocation) {
        return;
    }
    // Without parts, the cost and its gradient are still those of the last call.
    let is_current = team_holds(slice.parts == 0u && load(slice.kept, IS_CURRENT) != 0.0);
    for (var at = member; at < slice.variables; at += TEAM) {
        store(slice.values, at, load(slice.x, at));
        store(slice.adjoints, at, load(slice.gradient, at));
    }
    var cost = load(slice.kept, COST);
    var length = load(slice.kept, LENGTH);
    var multiplier = last_multiplier();
    var value = 0.0;
    var reference = 0.0;
    var rounding = 0.0;
    var proposal = Proposal();
    var steps = 0u;
    var is_done = false;
    var is_troubled = false;
    for (var attempt = 0u; ; attempt++) {
        var trial_cost = vec2f(cost, 0.0);
        if attempt > 0u || !is_current {
            trial_cost = smooth_part();
        }
        let trial = survey_trial();
        let trial_value = trial_cost.x + trial.x + kink(slice.values);
        var is_accepted = is_finite(trial_value);
        if attempt == 0u {
            value = trial_value;
            rounding = (trial_cost.y + trial.z + abs(trial_cost.x) + abs(value)) * (16.0 * EPSILON);
            is_troubled = !is_accepted || trial.w > 0.0;
        } else {
            let s_dot_y = trial.y;
            // Below the rounding of the values, the slopes tell whether the step overshot.
            let fell = trial_value <= reference - proposal.square * SUFFICIENT - rounding
                || (trial_value <= reference + rounding && s_dot_y <= 2.0 * proposal.square);
            let secant = select(0.0, select(4.0, proposal.square / s_dot_y, s_dot_y > 0.0), is_finite(s_dot_y));
            is_accepted = is_accepted && is_finite(s_dot_y) && fell;
            length = within(length * select(within(secant, 0.05, 0.5), min(secant, 100.0), is_accepted), 1e-9, 1e9);
            steps += u32(is_accepted);
        }
        if team_holds(is_troubled) {
            break;
        }
        if is_accepted {
            take_answer();
            for (var at = member; at < slice.variables; at += TEAM) {
                store(slice.slopes, at, load(slice.wanted, at));
                store(slice.gradient, at, load(slice.adjoints, at));
            }
            // A step may rise above the last value, but never above the last two.
            reference = max(value, trial_value);
            value = trial_value;
            cost = trial_cost.x;
        }
        proposal = propose(length, multiplier);
        multiplier = proposal.multiplier;
        is_done = proposal.error <= max(proposal.noise, select(tolerance(), 0.0, steps == 0u));
        is_troubled = !is_finite(proposal.error);
        if team_holds(is_done || is_troubled || steps >= batch.steps || attempt >= slices[my_slice].attempts) {
            break;
        }
    }

    team_meet();
    keep_multiplier(multiplier);
    if member == 0u {
        store(slice.kept, COST, cost);
        store(slice.kept, LENGTH, within(length, 1e-3, 1e3));
        store(slice.kept, IS_CURRENT, f32(!is_troubled));
    }
    if is_troubled {
        tally(TROUBLED);
        report(0.0, 0.0);
    } else {
        if !is_done && proposal.error > max(tolerance(), SLOW_ABOVE_ROUNDING * proposal.noise) {
            tally(SLOW);
        }
        report(proposal.error, min(proposal.error, proposal.noise));
    }
    leave();
}
