// The x-step of a small agent with any smooth constraints, by one thread: projected Newton steps (Bertsekas, "Projected
// Newton methods for optimization problems with simple constraints") on an augmented Lagrangian of its rows. Unlike a
// barrier, that keeps the matrix within what f32 can factor, and goes on from the last answer in a step or two.
//
// `slice.lists` holds where these start in `words`: the products, sums and triples of the family's derivative plan, the
// Hessian's places, and the starts of the outputs' entries, each entry being a variable and a row of `slice.partials`.

const SUFFICIENT: f32 = 1e-4;
const HUGE: f32 = 1e15;
// A row's penalty over the agent's curvature along the row. Each new multiplier cuts the miss by about this.
const STIFFER: f32 = 30.0;
// Rows that still miss with penalties this many times higher cannot be met from here.
const MAX_BOOST: f32 = 1024.0;
const SMALLEST_PIVOT: f32 = 1e-6;

fn list(which: u32) -> vec2u {
    return vec2u(words[slice.lists + which], words[slice.lists + which + 1u]);
}

fn entries_of(output: u32) -> vec2u {
    let starts = list(4u).x + output;
    return vec2u(words[starts], words[starts + 1u]);
}

fn partial(at: u32) -> f32 {
    return load(slice.partials, words[at]);
}

fn cell(row: u32, column: u32) -> u32 {
    return row * (row + 1u) / 2u + column;
}

fn row_slot(row: u32) -> u32 {
    return slice.variables + slice.parts + row;
}

// The augmented Lagrangian at `slice.values`, the size of its terms, and the squared norm of the rows' misses. Each output's
// adjoint becomes its multiplier.
fn merit() -> vec3f {
    evaluate();
    let cost = load(slice.values, cost_slot());
    var terms = vec3f(seed_parts() + vec2f(cost, abs(cost)), 0.0);
    for (var link = 0u; link < slice.copies; link++) {
        let term = augmentation(link, load(slice.values, slice.privates + link));
        terms += vec3f(term.value, term.size, 0.0);
    }
    for (var row = 0u; row < slice.rows; row++) {
        let value = load(slice.values, row_slot(row));
        let weight = load(slice.weights, row);
        let estimate = load(slice.estimates, row);
        if weight == 0.0 {
            store(slice.adjoints, row_slot(row), estimate);
            continue;
        }
        let over = value - number(slice.row_high, row);
        let under = value - number(slice.row_low, row);
        let cap = number(slice.penalty, row);
        let wanted = max(estimate + weight * over, 0.0) + min(estimate + weight * under, 0.0);
        let multiplier = within(wanted, -cap, cap);
        let held = select(0.0, multiplier * select(under, over, multiplier > 0.0), multiplier != 0.0);
        let miss = squared(multiplier - estimate) / weight;
        store(slice.adjoints, row_slot(row), multiplier);
        terms += vec3f(select(value, held - 0.5 * miss, is_finite(value)), abs(multiplier * value) + miss, miss);
    }
    return terms;
}

// Fills `slice.partials`, and leaves the gradient without the copies' terms in `slice.adjoints`.
fn differentiate() {
    store(slice.partials, 0u, 1.0);
    for (var row = slice.first_derived; row < slice.derived_end; row++) {
        store(slice.partials, row, 0.0);
    }
    store_partials();
    let products = list(0u);
    for (var at = products.x; at < products.y; at += 3u) {
        add(slice.partials, words[at], partial(at + 1u) * partial(at + 2u));
    }
    let sums = list(1u);
    for (var at = sums.x; at < sums.y; at += 2u) {
        add(slice.partials, words[at], partial(at + 1u));
    }
    let triples = list(2u);
    for (var at = triples.x; at < triples.y; at += 4u) {
        add(slice.partials, words[at], partial(at + 1u) * partial(at + 2u) * partial(at + 3u));
    }
}

fn add_outer_product(output: u32, weight: f32) {
    let entries = entries_of(output);
    for (var a = entries.x; a < entries.y; a += 2u) {
        let scaled = weight * partial(a + 1u);
        for (var b = entries.x; b <= a; b += 2u) {
            add(slice.matrix, cell(words[a], words[b]), scaled * partial(b + 1u));
        }
    }
}

// The slopes, and the Hessian without the rows' penalties. `slice.inverse_metric` becomes the inverse of a positive diagonal.
fn assemble() {
    for (var at = 0u; at < cell(slice.variables, 0u); at++) {
        store(slice.matrix, at, 0.0);
    }
    let places = list(3u);
    for (var at = places.x; at < places.y; at += 2u) {
        store(slice.matrix, words[at], partial(at + 1u));
    }
    for (var part = 0u; part < slice.parts; part++) {
        add_outer_product(part, of_link(RHO, slice.copies + part));
    }
    var largest_metric = 0.0;
    for (var at = 0u; at < slice.variables; at++) {
        var term = Augmentation();
        if at >= slice.privates {
            term = augmentation(at - slice.privates, load(slice.x, at));
        }
        let slope = load(slice.adjoints, at) + term.slope;
        var metric = abs(load(slice.matrix, cell(at, at))) + term.rho;
        if term.rho == 0.0 {
            metric = max(metric, least_metric(at, slope, metric));
        }
        add(slice.matrix, cell(at, at), term.rho);
        store(slice.slopes, at, slope);
        store(slice.inverse_metric, at, metric);
        largest_metric = max(largest_metric, metric);
    }
    for (var at = 0u; at < slice.variables; at++) {
        let metric = load(slice.inverse_metric, at);
        let is_straight = metric <= SMALLEST_PIVOT * largest_metric && load(slice.matrix, cell(at, at)) == 0.0;
        store(slice.inverse_metric, at, 1.0 / select(metric, select(1.0, largest_metric, largest_metric > 0.0), is_straight));
    }
}

// Adds the penalties of the rows that hold to the matrix. Returns false if it had to change one of these: then the
// merit is out of date.
fn weigh_rows(boost: f32, may_raise: bool) -> bool {
    var is_current = true;
    for (var row = 0u; row < slice.rows; row++) {
        let entries = entries_of(slice.parts + row);
        var give = 0.0;
        for (var at = entries.x; at < entries.y; at += 2u) {
            let variable = words[at];
            if number(slice.low, variable) < number(slice.high, variable) {
                give += squared(partial(at + 1u)) * load(slice.inverse_metric, variable);
            }
        }
        let weight = load(slice.weights, row);
        let multiplier = load(slice.adjoints, row_slot(row));
        let is_idle = weight > 0.0 && multiplier == 0.0 && load(slice.estimates, row) == 0.0;
        let fitting = select(select(1.0, weight, weight > 0.0), boost * STIFFER / give, give > 1e-30 && is_finite(give));
        if is_idle || weight == 0.0 || weight > 4.0 * fitting || (may_raise && weight < 0.4 * fitting) {
            store(slice.weights, row, fitting);
            is_current = is_current && is_idle;
        }
        let is_equality = number(slice.row_low, row) == number(slice.row_high, row);
        if (multiplier != 0.0 || is_equality) && abs(multiplier) < number(slice.penalty, row) {
            add_outer_product(slice.parts + row, weight);
        }
    }
    return is_current;
}

// Puts Newton's step into `slice.wanted`. Returns the fall that it predicts, doubled; the part of that which rounding
// explains; and the share of the step at which a variable first meets a bound.
fn direct() -> vec3f {
    var noise = 0.0;
    // One bit for each variable that its own slope takes to a bound. It moves by itself.
    var pinned = 0u;
    // LDLᵀ and the forward solve, a row at a time. A pivot that is not clearly positive is replaced.
    for (var row = 0u; row < slice.variables; row++) {
        let x = load(slice.x, row);
        let slope = load(slice.slopes, row);
        let diagonal = load(slice.matrix, cell(row, row));
        let metric = max(abs(diagonal), 1.0 / load(slice.inverse_metric, row));
        let alone = x - slope / metric;
        let low = number(slice.low, row);
        let high = number(slice.high, row);
        let is_pinned = (alone <= low && slope > 0.0) || (alone >= high && slope < 0.0) || low == high;
        var pivot = diagonal;
        var right = -slope;
        for (var column = 0u; column < row; column++) {
            var entry = 0.0;
            if !is_pinned && ((pinned >> column) & 1u) == 0u {
                entry = load(slice.matrix, cell(row, column));
                for (var inner = 0u; inner < column; inner++) {
                    let product = load(slice.matrix, cell(row, inner)) * load(slice.matrix, cell(column, inner));
                    entry -= product * load(slice.matrix, cell(inner, inner));
                }
            }
            let ratio = entry / load(slice.matrix, cell(column, column));
            store(slice.matrix, cell(row, column), ratio);
            pivot -= ratio * entry;
            right -= ratio * load(slice.wanted, column);
        }
        if is_pinned {
            pinned |= 1u << row;
            pivot = metric;
        } else {
            noise += squared(EPSILON) * (metric * x * x + squared(load(slice.adjoints, row)) / metric);
            let least = max(select(SMALLEST_PIVOT, 1e-2, pivot < 0.0) * metric, least_metric(row, right, pivot));
            pivot = max(abs(pivot), select(SMALLEST_PIVOT * metric, least, pivot <= SMALLEST_PIVOT * metric));
        }
        store(slice.matrix, cell(row, row), pivot);
        store(slice.wanted, row, right);
    }
    var fall = 0.0;
    var reach = 1.0;
    for (var left = slice.variables; left > 0u; left--) {
        let row = left - 1u;
        var step = load(slice.wanted, row) / load(slice.matrix, cell(row, row));
        for (var later = left; later < slice.variables; later++) {
            step -= load(slice.matrix, cell(later, row)) * load(slice.wanted, later);
        }
        let x = load(slice.x, row);
        let room = select(number(slice.low, row), number(slice.high, row), step > 0.0) - x;
        let is_pinned = ((pinned >> row) & 1u) == 1u;
        if !is_pinned && room != 0.0 && abs(step) > abs(room) {
            reach = min(reach, room / step);
        }
        store(slice.wanted, row, step);
        fall -= load(slice.slopes, row) * select(step, room, is_pinned);
    }
    return vec3f(max(fall, 0.0), noise, reach);
}

// Goes `length` along the step, within the bounds. Returns the change that the slopes predict.
fn go_along(length: f32) -> f32 {
    var change = 0.0;
    for (var at = 0u; at < slice.variables; at++) {
        let x = load(slice.x, at);
        let moved = within(x + length * load(slice.wanted, at), number(slice.low, at), number(slice.high, at));
        store(slice.values, at, moved);
        change += load(slice.slopes, at) * (moved - x);
    }
    return change;
}

fn adopt_multipliers() {
    for (var row = 0u; row < slice.rows; row++) {
        store(slice.estimates, row, load(slice.multipliers, row));
    }
}

@compute @workgroup_size(GROUP)
fn augmented_lagrangian(invocation: Invocation) {
    if !enter(invocation) {
        return;
    }
    // New data may have moved the bounds.
    for (var at = 0u; at < slice.variables; at++) {
        store(slice.values, at, within(load(slice.x, at), number(slice.low, at), number(slice.high, at)));
    }
    adopt_multipliers();
    var boost = max(0.7 * load(slice.kept, 0u), 1.0);
    // The share of the step that is on trial, or 0 at the answer.
    var length = 0.0;
    var reach = 1.0;
    var predicted = 0.0;
    var ceiling = 0.0;
    var error = 0.0;
    var noise = 0.0;
    var last_miss = FAR;
    var may_raise = true;
    var has_moved = false;
    var is_done = false;
    var is_troubled = false;
    for (var attempt = 0u; attempt < slices[my_slice].attempts; attempt++) {
        let terms = merit();
        if length > 0.0 && !(is_finite(terms.x) && terms.x <= ceiling + SUFFICIENT * min(predicted, 0.0)) {
            length = select(0.4 * length, reach * (1.0 + 1e-5), length == 1.0 && reach < 0.99 && reach > 1e-4);
            predicted = go_along(length);
            continue;
        }
        if !is_finite(terms.x) {
            is_troubled = true;
            break;
        }
        has_moved = has_moved || length > 0.0;
        length = 0.0;
        take_answer();
        for (var row = 0u; row < slice.rows; row++) {
            store(slice.multipliers, row, load(slice.adjoints, row_slot(row)));
        }
        differentiate();
        assemble();
        let is_current = weigh_rows(boost, may_raise);
        may_raise = false;
        if !is_current {
            continue;
        }
        let step = direct();
        let miss = terms.z;
        error = step.x + miss;
        noise = step.y;
        is_done = error <= max(noise, select(0.0, tolerance(), has_moved));
        if !is_finite(error + noise) || is_done {
            is_troubled = !is_finite(error + noise);
            break;
        }
        if step.x <= max(0.1 * miss, 0.5 * noise) {
            if miss > 0.1 * last_miss && miss > SLOW_ABOVE_ROUNDING * noise {
                boost *= 4.0;
            }
            if boost > MAX_BOOST {
                is_troubled = true;
                break;
            }
            last_miss = miss;
            may_raise = true;
            adopt_multipliers();
            continue;
        }
        // A row's value rounds by as much as a change of one unit in the last place of each variable would move it.
        ceiling = terms.x + 8.0 * EPSILON * (terms.y + row_sizes());
        length = 1.0;
        reach = step.z;
        predicted = go_along(length);
    }

    store(slice.kept, 0u, min(boost, MAX_BOOST));
    for (var at = 0u; at < slice.variables; at++) {
        is_troubled = is_troubled || abs(load(slice.x, at)) > HUGE;
    }
    if is_troubled {
        tally(TROUBLED);
    } else if !is_done && error > max(tolerance(), SLOW_ABOVE_ROUNDING * noise) {
        tally(SLOW);
    }
    let is_usable = is_finite(error + noise);
    report(select(0.0, error, is_usable), select(0.0, noise, is_usable));
    leave();
}

// `Σ |multiplier × slope × x|` over the entries of the Jacobian.
fn row_sizes() -> f32 {
    var size = 0.0;
    for (var output = 0u; output <= slice.parts + slice.rows; output++) {
        let entries = entries_of(output);
        let multiplier = load(slice.adjoints, slice.variables + output);
        for (var at = entries.x; at < entries.y; at += 2u) {
            size += abs(multiplier * partial(at + 1u) * load(slice.x, words[at]));
        }
    }
    return size;
}
