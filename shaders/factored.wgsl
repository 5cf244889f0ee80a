// The factored x-step: one solve with a kept factor, and Halpern's step on the agent's bounds and rows. The unknowns
// are the variables, the parts and the rows.
//
// A solve in f32 loses too many digits, so it is for the change of the last solution, which `slice.solution` keeps.
//
// `slice.estimates` holds y₀, the multipliers at the origin, and s is for the rest of y.
//
// `slice.lists` holds where in `words` six lists start: the factor's levels, those of the forward and the backward
// solve, the diagonal's places, the (place, coefficient) of the entries of P and J, and by unknown the (coefficient,
// unknown) of its entries. A list of levels is their number, and where each one's tasks start and the last one's end. A
// task is its target, its pivot, and the start and end of its terms.

const FACTOR: u32 = 0u;
const FORWARD: u32 = 1u;
const BACKWARD: u32 = 2u;
const DIAGONAL: u32 = 3u;
const ENTRIES: u32 = 4u;
const NEIGHBOURS: u32 = 5u;
const TASK_WORDS: u32 = 4u;
// The row of `slice.kept` with the penalty that the weights are for. It is 0 before the first step.
const LAST_PENALTY: u32 = 0u;

fn unknowns() -> u32 {
    return slice.variables + slice.parts + slice.rows;
}

fn is_part(at: u32) -> bool {
    return at >= slice.variables && at < slice.variables + slice.parts;
}

// The most that |y| may be: FAR, but for an `abs` cost.
fn cap(at: u32) -> f32 {
    if slice.is_kink == 0u || at < slice.variables {
        return FAR;
    }
    return number(slice.penalty, at - slice.variables - slice.parts);
}

// s as it would be with all of y.
fn whole(at: u32, s: f32) -> f32 {
    let weight = load(slice.weights, at);
    return s + select(0.0, load(slice.estimates, at) / weight, weight > 0.0);
}

// For an `abs` cost, this is the proximal point, which keeps y = y₀ + W (s − that) within the cap.
fn projection(at: u32, s: f32) -> f32 {
    let nearest = within(whole(at, s), number(slice.low, at), number(slice.high, at));
    let most = cap(at);
    if !is_near(most) {
        return nearest;
    }
    let weight = load(slice.weights, at);
    let estimate = load(slice.estimates, at);
    return within(nearest, s - opaque(most - estimate) / weight, s + opaque(most + estimate) / weight);
}

// Reflecting an equation's multiplier, or what has no limit, would only make it oscillate.
fn is_reflected(at: u32) -> bool {
    let low = number(slice.low, at);
    let high = number(slice.high, at);
    return is_near(cap(at)) || ((is_near(low) || is_near(high)) && low < high);
}

// Multiplies W, and keeps y as it is.
fn scale(at: u32, factor: f32) {
    let s = load(slice.s, at);
    let projected = projection(at, s);
    store(slice.s, at, projected + (s - projected) / factor);
    store(slice.weights, at, load(slice.weights, at) * factor);
}

fn run_levels(list: u32) {
    let first = words[slice.lists + list];
    let levels = u32(team_uniform(vec4f(f32(words[first]))).x);
    for (var level = 0u; level < levels; level++) {
        team_meet();
        let end = words[first + level + 2u];
        for (var task = words[first + level + 1u] + member * TASK_WORDS; task < end; task += TEAM * TASK_WORDS) {
            let at = words[task];
            let pivot = words[task + 1u];
            let last = words[task + 3u];
            var sum = 0.0;
            if list == FACTOR {
                for (var term = words[task + 2u]; term < last; term += 3u) {
                    let scaled = load(slice.matrix, words[term + 1u]) * load(slice.matrix, words[term + 2u]);
                    sum += load(slice.matrix, words[term]) * scaled;
                }
                let value = load(slice.matrix, at) - sum;
                store(slice.matrix, at, select(value, 1.0 / value, at == pivot));
            } else {
                for (var term = words[task + 2u]; term < last; term += 2u) {
                    sum += load(slice.matrix, words[term]) * load(slice.wanted, words[term + 1u]);
                }
                let value = load(slice.wanted, at);
                let inverse = load(slice.matrix, pivot);
                store(slice.wanted, at, select(value - sum * inverse, (value - sum) * inverse, list == FORWARD));
            }
        }
    }
    team_meet();
}

// The restart: takes the new penalty, sets s₀, and factors. It is also dispatched where the batch has skipped one.
@compute @workgroup_size(GROUP)
fn factor(invocation: Invocation) {
    if !enter(invocation) {
        return;
    }
    if team_holds(control.restarts.skipped > 0u && control.restarts.since_restart > 0u) {
        return;
    }
    let last_penalty = load(slice.kept, LAST_PENALTY);
    for (var at = member; at < slice.stored; at += TEAM) {
        store(slice.matrix, at, 0.0);
    }
    team_meet();
    let end = words[slice.lists + NEIGHBOURS];
    for (var entry = words[slice.lists + ENTRIES] + 2u * member; entry < end; entry += 2u * TEAM) {
        store(slice.matrix, words[entry], number(slice.coefficients, words[entry + 1u]));
    }
    for (var at = member; at < unknowns(); at += TEAM) {
        if last_penalty == 0.0 {
            var x = 0.0;
            if at < slice.variables {
                x = load(slice.x, at);
            }
            store(slice.s, at, within(x, number(slice.low, at), number(slice.high, at)));
            store(slice.weights, at, number(slice.usual_weights, at) * control.restarts.penalty);
        } else if !is_part(at) {
            scale(at, control.restarts.penalty / last_penalty);
        }
        store(slice.anchor, at, load(slice.s, at));
    }
    bound_curvatures();
    team_meet();
    for (var at = member; at < unknowns(); at += TEAM) {
        var weight = load(slice.weights, at);
        if at >= slice.privates && at < slice.variables + slice.parts {
            weight += of_link(RHO, at - slice.privates);
        }
        var diagonal = select(-FAR, -1.0 / weight, weight > 0.0);
        if at < slice.variables {
            diagonal = weight + cost_curvature(at);
        }
        add(slice.matrix, words[words[slice.lists + DIAGONAL] + at], diagonal);
    }
    run_levels(FACTOR);
    if member == 0u {
        store(slice.kept, LAST_PENALTY, control.restarts.penalty);
    }
    leave();
}

// After a plain step, and with the new limits: the answer has become the origin. The host has taken the rows'
// multipliers off the constants, and `residual_of` takes those of the bounds.
@compute @workgroup_size(GROUP)
fn move_origin(invocation: Invocation) {
    if !enter(invocation) {
        return;
    }
    for (var at = member; at < unknowns(); at += TEAM) {
        if at < slice.variables {
            add(slice.estimates, at, load(slice.weights, at) * (load(slice.s, at) - load(slice.x, at)));
        } else if !is_part(at) {
            add(slice.estimates, at, load(slice.multipliers, at - slice.variables - slice.parts));
        }
        store(slice.s, at, select(within(0.0, number(slice.low, at), number(slice.high, at)), 0.0, is_near(cap(at))));
        store(slice.solution, at, 0.0);
    }
    leave();
}

// prox_centre − y/ρ.
fn target_of_link(link: u32) -> f32 {
    let rho = of_link(RHO, link);
    return select(0.0, of_link(PROX_CENTRE, link) - of_link(Y, link) / rho, rho > 0.0);
}

// The right side less the matrix times the last solution.
fn residual_of(at: u32) -> f32 {
    let starts = words[slice.lists + NEIGHBOURS] + at;
    let end = words[starts + 1u];
    var residual = number(slice.constants, at);
    if at < slice.variables {
        residual = opaque(opaque(residual - load(slice.estimates, at)) - cost_slope(at));
    }
    for (var term = words[starts]; term < end; term += 2u) {
        residual -= number(slice.coefficients, words[term]) * load(slice.solution, words[term + 1u]);
    }
    let last = load(slice.solution, at);
    if is_part(at) {
        let rho = of_link(RHO, at - slice.privates);
        return select(0.0, residual + target_of_link(at - slice.privates) + last / rho, rho > 0.0);
    }
    let s = load(slice.s, at);
    let projected = projection(at, s);
    let weight = load(slice.weights, at);
    if at >= slice.variables {
        return select(0.0, (residual + projected) + (last / weight - (s - projected)), weight > 0.0);
    }
    if at >= slice.privates {
        residual += of_link(RHO, at - slice.privates) * (target_of_link(at - slice.privates) - last);
    }
    return residual + cost_curvature(at) * (projected - last) + weight * ((projected - last) - (s - projected));
}

// W ← √(W |Δy| / |Δ projection|) since s₀, within limits around the usual one. Returns the movement, in that one.
fn adapt(at: u32) -> vec2f {
    let weight = load(slice.weights, at);
    if !is_reflected(at) || weight == 0.0 {
        return vec2f();
    }
    let usual = number(slice.usual_weights, at) * control.restarts.penalty;
    let s = load(slice.s, at);
    let anchor = load(slice.anchor, at);
    let now = projection(at, s);
    let first = projection(at, anchor);
    let primal = abs(now - first);
    let dual = abs((s - now) - (anchor - first));
    var ratio = select(0.0, ADAPTATION[0], dual > 0.0 || (primal == 0.0 && now != whole(at, s)));
    if primal > 0.0 {
        ratio = sqrt(dual / primal);
    }
    let wanted = weight * within(ratio, 1.0 / ADAPTATION[0], ADAPTATION[0]);
    scale(at, within(wanted, usual * ADAPTATION[1], usual * ADAPTATION[2]) / weight);
    return vec2f(squared(weight * dual) / usual, usual * primal * primal);
}

@compute @workgroup_size(GROUP)
fn factored_step(invocation: Invocation) {
    if !enter(invocation) {
        return;
    }
    linearize();
    for (var at = member; at < unknowns(); at += TEAM) {
        store(slice.wanted, at, residual_of(at));
    }
    run_levels(FORWARD);
    run_levels(BACKWARD);
    // The error, its rounding, and the movement.
    var terms = vec4f();
    for (var at = member; at < unknowns(); at += TEAM) {
        let solution = load(slice.solution, at) + load(slice.wanted, at);
        store(slice.solution, at, solution);
        if is_part(at) {
            let rho = of_link(RHO, at - slice.privates);
            answer(at - slice.privates, select(0.0, target_of_link(at - slice.privates) + solution / rho, rho > 0.0));
            continue;
        }
        let s = load(slice.s, at);
        let weight = load(slice.weights, at);
        let projected = projection(at, s);
        var d = solution - projected;
        if at >= slice.variables {
            d = select(0.0, solution / weight - (s - projected), weight > 0.0);
        }
        let plain = s + d;
        let next = projection(at, plain);
        store(slice.s, at, select(plain, halpern(s, d, load(slice.anchor, at)), is_reflected(at)));
        if at >= slice.variables {
            // An equation's s has too few digits for its multiplier.
            let is_equation = !is_reflected(at) && weight > 0.0;
            store(slice.multipliers, at - slice.variables - slice.parts, select(weight * (plain - next), solution, is_equation));
        } else {
            store(slice.x, at, next);
            terms += vec4f(cost_curvature(at) * d * d, cost_rounding(at), 0.0, 0.0);
            if at >= slice.privates {
                answer(at - slice.privates, solution);
            }
        }
        terms += vec4f(weight * d * d, weight * squared(EPSILON * s), 0.0, 0.0);
        if control.restarts.splitting == PLAIN_STEP {
            terms += vec4f(0.0, 0.0, adapt(at));
        }
    }
    terms = team_sum(terms);
    report(terms.x, min(terms.x, terms.y));
    if member == 0u {
        links[place(slices[my_slice].outcomes, 2u)] = terms.z;
        links[place(slices[my_slice].outcomes, 3u)] = terms.w;
    }
    leave();
}
