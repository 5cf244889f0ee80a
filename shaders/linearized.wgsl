// The linearized x-step: one projected-gradient step, of a given length or of one found by backtracking.
// src/backend/cpu/linearized.rs is its twin, and explains the constants.
//
// `slice.lists` has the slice's first agent, whether any loop adds to the cost, and each pattern's column of terms.

const MAX_TRIALS: u32 = 8u;
const MARGIN: f32 = 1.25;
const RISE: vec2f = vec2f(2.0, 10.0);
const MAX_TAU: f32 = 1e30;
const ROUNDING: f32 = 16.0 * EPSILON;

// The row of `slice.kept` with the agent's own τ, or 0 before its first step.
const TAU: u32 = 0u;

var<private> agent_draw: u32;
var<private> samples_terms: bool;

fn mixed(word: u32) -> u32 {
    let once = (word ^ (word >> 16u)) * 0x7feb352du;
    let twice = (once ^ (once >> 15u)) * 0x846ca68bu;
    return twice ^ (twice >> 16u);
}

fn sample_weight(draw: u32) -> f32 {
    return select(0.0, 1.0 / batch.sampled, f32(draw >> 8u) < batch.sampled * 16777216.0);
}

// The generated tapes call this in place of `adjoint_in`. `position` is the pattern's.
fn sampled_adjoint_in(position: u32, column: u32) -> f32 {
    if !samples_terms || column != words[slice.lists + 2u + position] {
        return adjoint_in(column);
    }
    return adjoint_in(column) * sample_weight(mixed(mixed(agent_draw + position) + pass_slots - pattern.slots));
}

// Of the sampled cost and the parts' terms, at the last point evaluated.
fn differentiate() {
    if member == 0u && !samples_terms {
        store(slice.adjoints, cost_slot(), sample_weight(agent_draw));
    }
    seed_parts();
    add_adjoints();
}

fn copy_term(variable: u32) -> Augmentation {
    if variable < slice.privates {
        return Augmentation();
    }
    return augmentation(variable - slice.privates, load(slice.x, variable));
}

// Puts a trial point into `slice.values`, and returns the row's multiplier.
fn propose(weight: f32) -> f32 {
    for (var at = member; at < slice.variables; at += TEAM) {
        store(slice.inverse_metric, at, 1.0 / (weight + select(copy_term(at).rho, 0.0, batch.linearizes_penalty != 0u)));
    }
    round_metric(slice.inverse_metric);
    for (var at = member; at < slice.variables; at += TEAM) {
        let slope = load(slice.slopes, at) + copy_term(at).slope;
        store(slice.wanted, at, load(slice.x, at) - load(slice.inverse_metric, at) * slope);
    }
    return project(slice.inverse_metric, last_multiplier(), slice.values);
}

// The norms of the step, of the gradient's change along it, of the gradient and of the answer.
fn trial_norms() -> vec4f {
    var squares = vec4f();
    for (var at = member; at < slice.variables; at += TEAM) {
        let x = load(slice.x, at);
        let step = load(slice.values, at) - x;
        let of_penalty = select(0.0, copy_term(at).rho * step, batch.linearizes_penalty != 0u);
        let own = vec4f(step, load(slice.adjoints, at) - load(slice.slopes, at) + of_penalty, load(slice.slopes, at), x);
        squares += own * own;
    }
    return sqrt(team_sum(squares));
}

// The last answer is trial 0, so that the model's code is compiled only once.
@compute @workgroup_size(GROUP)
fn linearized(invocation: Invocation) {
    if !enter(invocation) {
        return;
    }
    agent_draw = mixed(mixed(batch.seed ^ slice.family) + words[slice.lists] + agent);
    samples_terms = batch.sampled < 1.0 && batch.samples_agents == 0u && words[slice.lists + 1u] != 0u;
    let backtracks = batch.tau_fall > 0.0;
    var tau = select(batch.tau, load(slice.kept, TAU), backtracks && load(slice.kept, TAU) > 0.0);
    var multiplier = 0.0;
    var error = 0.0;
    var holds = true;
    go_to_answer();
    for (var trial = 0u; ; trial++) {
        evaluate();
        if trial == 0u || backtracks {
            differentiate();
        }
        if trial == 0u {
            for (var at = member; at < slice.variables; at += TEAM) {
                store(slice.slopes, at, load(slice.adjoints, at));
            }
        } else {
            let norms = trial_norms();
            let moved = norms.x;
            let turned = norms.y;
            error = tau * batch.shortening * moved * moved;
            if !backtracks {
                break;
            }
            let noise = norms.z * ROUNDING;
            let is_defined = is_finite(turned + load(slice.values, cost_slot()));
            holds = !is_finite(noise) || (is_defined && turned <= tau * (moved + norms.w * ROUNDING) + noise);
            let aim = turned / moved * MARGIN;
            if !holds {
                tau = min(select(tau * RISE.y, within(aim, tau * RISE.x, tau * RISE.y), is_defined), MAX_TAU);
            } else if is_defined && turned > noise {
                tau = within(aim, tau * batch.tau_fall, tau);
            }
            if team_holds(holds || trial == MAX_TRIALS) {
                break;
            }
        }
        multiplier = propose(tau * batch.shortening);
    }
    team_meet();
    if holds {
        take_answer();
        keep_multiplier(multiplier);
    }
    if member == 0u && backtracks {
        store(slice.kept, TAU, tau);
    }
    report(error, 0.0);
    leave();
}
