// The decisions of one iteration, made from its sums alone. One workgroup adds them up, and its first thread decides.

// Added to the unit diagonal of the scaled Gram matrix.
const RIDGE: f32 = 1e-6;
// A rise counts if the residual's root grew by more than this many roots of the x-steps' error and the rounding.
const NOISE: f32 = 3.0;

// By column of the history: its products with `f` and with `Δf`.
var<workgroup> products: array<vec2f, MEMORY>;
var<workgroup> scales: array<f32, MEMORY>;
var<workgroup> solution: array<f32, MEMORY>;
var<workgroup> factor: array<array<f32, MEMORY>, MEMORY>;
// Whether the batch runs, the columns in use, and the splitting.
var<workgroup> standing: vec4u;

@compute @workgroup_size(GROUP)
fn control_step(invocation: Invocation) {
    me = invocation;
    if me.thread == 0u {
        control.is_completing = control.is_running;
        standing = vec4u(control.is_running, control.count, control.restarts.splitting, 0u);
    }
    let before = workgroupUniformLoad(&standing);
    if before.x == 0u {
        return;
    }
    let measured = add_measurements(0u);
    for (var column = 0u; column < before.y; column += 2u) {
        let two = add_measurements(2u + column);
        if me.thread == 0u {
            products[column] = two.xy;
            products[column + 1u] = two.zw;
        }
    }
    var moved = vec4f();
    if before.z == PLAIN_STEP {
        moved = add_measurements(2u);
    }
    if me.thread != 0u {
        return;
    }
    control.moved = array(moved.x, moved.y);

    var now = Iteration(measured.x, measured.z + batch.host_error, measured.y, measured.w, 0u, 0u, 0.0, 0u);
    if batch.is_rank != 0u {
        for (var column = 0u; column < before.y; column++) {
            control.gram[0][column] = products[column].x;
            control.gram[1][column] = products[column].y;
        }
    } else {
        now = decide(now);
    }
    control.growth = now.growth;
    if batch.has_loops != 0u && control.secants.is_trial != 0u {
        return;
    }
    control.iterations[control.done] = now;
    control.done++;
    control.serial = batch.serial;
    let combined = now.residual + now.error + now.slack;
    if now.rejected == 0u && (!is_finite(combined) || combined <= batch.stop_below) {
        control.is_running = 0u;
    }
    if before.z != NOT_FACTORED {
        count_factored(combined);
    }
}

fn forget_columns() {
    control.newest = 0u;
    control.count = 0u;
}

fn decide(measured: Iteration) -> Iteration {
    var now = measured;
    control.weights = array<f32, MEMORY>();
    if control.has_accepted != 0u {
        let before = control.accepted;
        let was_mixed = control.was_mixed != 0u;
        now.rejected = u32(was_mixed && (!is_finite(now.residual) || now.residual > before.residual));
        let noise = NOISE * sqrt(now.error + before.error + now.rounding + before.rounding);
        now.rose = u32(!was_mixed && batch.has_outer == 0u && sqrt(now.residual) > sqrt(before.residual) + noise);
    }
    control.was_mixed = 0u;
    if now.rejected != 0u {
        // The plain v less its last change is the plain v of the iteration before.
        control.weights[control.newest] = 1.0;
        forget_columns();
        return now;
    }
    control.accepted = now;
    control.has_accepted = 1u;
    control.combined = now.residual + now.error;
    control.has_combined = 1u;
    if batch.has_outer != 0u {
        control.inner_iterations++;
        let is_met = control.inner_iterations > 1u && now.residual + now.error <= batch.inner_share * now.slack;
        let fell = control.has_outer_slack == 0u || now.slack <= squared(batch.progress) * control.outer_slack;
        let rule = PenaltyRule(batch.growth, batch.progress, batch.is_guarded, batch.longest);
        now.growth = penalty_factor(rule, control.inner_iterations, is_met, !fell);
        if now.growth != 0.0 {
            control.inner_iterations = 0u;
            control.outer_slack = now.growth * now.slack;
            control.has_outer_slack = 1u;
        }
    }
    if batch.memory == 0u {
        forget_columns();
        return now;
    }
    if control.count > 0u {
        control.was_mixed = u32(least_squares(now));
        control.newest = (control.newest + 1u) % batch.memory;
    }
    control.count = max(control.count, control.newest + 1u);
    return now;
}

// Type-II Anderson: the weights that make `f` less the weighted columns smallest. Returns whether there are any.
fn least_squares(now: Iteration) -> bool {
    let count = control.count;
    for (var column = 0u; column < count; column++) {
        control.gram[control.newest][column] = products[column].y;
        control.gram[column][control.newest] = products[column].y;
    }
    // Cholesky's factor and the forward solve, a row at a time.
    for (var row = 0u; row < count; row++) {
        // A column that is tiny beside the residual is noise, and gets no weight.
        scales[row] = inverseSqrt(control.gram[row][row] + RIDGE * now.residual);
        var pivot = 1.0 + RIDGE;
        var right = products[row].x * scales[row];
        for (var column = 0u; column < row; column++) {
            var entry = control.gram[row][column] * scales[row] * scales[column];
            for (var inner = 0u; inner < column; inner++) {
                entry -= factor[row][inner] * factor[column][inner];
            }
            entry /= factor[column][column];
            factor[row][column] = entry;
            pivot -= entry * entry;
            right -= entry * solution[column];
        }
        // Rounding can take a pivot below the ridge, which exact arithmetic cannot.
        factor[row][row] = sqrt(max(pivot, RIDGE));
        solution[row] = right / factor[row][row];
    }
    var are_finite = true;
    for (var left = count; left > 0u; left--) {
        let row = left - 1u;
        var right = solution[row];
        for (var later = left; later < count; later++) {
            right -= factor[later][row] * solution[later];
        }
        solution[row] = right / factor[row][row];
        control.weights[row] = solution[row] * scales[row];
        are_finite = are_finite && is_finite(solution[row] * scales[row]);
    }
    if !are_finite {
        control.weights = array<f32, MEMORY>();
    }
    return are_finite;
}
