// Evaluates an agent: forward for the values, then backward for derivatives.
//
// The model's own code is generated: `add_values`, `add_adjoints`, `add_curvatures` and `store_partials` each run one
// tape of every pattern. A tape reads through the functions here and `datum`, and hands its results to `emit`.

// The sums that the current tape adds to.
var<private> emitted: Table;

fn stored_pattern(position: u32) -> Pattern {
    let at = slices[my_slice].patterns + PATTERN_WORDS * position;
    let data = Table(words[at + 2u], words[at + 3u], words[at + 4u]);
    return Pattern(words[at], words[at + 1u], data, words[at + 5u], words[at + 6u], words[at + 7u], words[at + 8u]);
}

fn stored_datum(source: Pattern, row: u32) -> f32 {
    let at = place(source.data, row);
    if HALVES && source.is_half != 0u {
        return unpack2x16float(numbers[at / 2u])[at % 2u];
    }
    return bitcast<f32>(numbers[at]);
}

fn value_in(column: u32) -> f32 {
    return load(slice.values, slot_in(column));
}

fn adjoint_in(column: u32) -> f32 {
    return load(slice.adjoints, slot_in(column));
}

fn curvature_in(column: u32) -> f32 {
    return load(slice.curvatures, slot_in(column));
}

fn cost_slot() -> u32 {
    return slice.variables + slice.parts + slice.rows;
}

// Computes every slot's value from those of the variables, and leaves the cost as the only output with a weight.
fn evaluate() {
    team_meet();
    for (var slot = member; slot < slice.slots; slot += TEAM) {
        store(slice.adjoints, slot, f32(slot == cost_slot()));
        if slot >= slice.variables {
            store(slice.values, slot, 0.0);
        }
    }
    team_meet();
    add_values();
}

// Sets the parts' weights to their links' slopes. Returns this member's share of their terms and of the terms' sizes.
fn seed_parts() -> vec2f {
    var terms = vec2f();
    for (var part = member; part < slice.parts; part += TEAM) {
        let term = augmentation(slice.copies + part, load(slice.values, slice.variables + part));
        store(slice.adjoints, slice.variables + part, term.slope);
        terms += vec2f(term.value, term.size);
    }
    team_meet();
    return terms;
}

// Takes the point last evaluated as the agent's answer.
fn take_answer() {
    for (var slot = member; slot < slice.variables + slice.parts; slot += TEAM) {
        let value = load(slice.values, slot);
        if slot < slice.variables {
            store(slice.x, slot, value);
        }
        if slot >= slice.privates {
            answer(slot - slice.privates, value);
        }
    }
}

fn go_to_answer() {
    for (var at = member; at < slice.variables; at += TEAM) {
        store(slice.values, at, load(slice.x, at));
    }
}

// The metric at which a step is no longer than the bounds are wide, or than a straight variable is large.
fn least_metric(variable: u32, slope: f32, metric: f32) -> f32 {
    let width = number(slice.high, variable) - number(slice.low, variable);
    let reach = select(max(abs(load(slice.x, variable)), 1.0), width, is_near(width) || metric > 0.0);
    return select(0.0, abs(slope) / reach, reach > 0.0 && is_finite(slope));
}
