// Measures the residual, and keeps the history from which Anderson's method mixes v.
//
// From here until the coordinator has updated the duals, the field Y holds v.

fn residual_change(column: u32, link: u32) -> u32 {
    return 2u * column * page.links + link;
}

fn v_change(column: u32, link: u32) -> u32 {
    return (2u * column + 1u) * page.links + link;
}

// With no memory this also sets v; otherwise `anderson_mix` does.
@compute @workgroup_size(GROUP)
fn measure(invocation: Invocation) {
    me = invocation;
    let standing = group_uniform(vec4f(f32(control.is_running), f32(control.count), f32(control.restarts.splitting), 0.0));
    if standing.x == 0.0 {
        return;
    }
    let newest = control.newest;
    let count = u32(standing.y);
    let splitting = u32(standing.z);
    var residual = 0.0;
    var slack = 0.0;
    var rounding = 0.0;
    var error = 0.0;
    var moved = vec2f();
    // By column: its products with `f` and with `Δf`.
    var products: array<vec2f, MEMORY>;

    for (var link = first_link(); link < page.links; link += link_stride()) {
        let rho = of_link(RHO, link);
        if rho == 0.0 {
            continue;
        }
        let u = of_link(U, link);
        let shift = of_link(Y, link) / rho;
        let weighted = (u - of_link(PROX_CENTRE, link)) * sqrt(rho);
        let v = u + shift;
        residual += weighted * weighted;
        rounding += rho * squared(EPSILON * (abs(u) + abs(shift)));
        if splitting == HALPERN_STEP {
            // PLAIN holds v at the last restart.
            let prox_centre = of_link(PROX_CENTRE, link);
            if control.restarts.since_restart == 0u {
                set_link(PLAIN, link, prox_centre + shift);
            }
            set_link(Y, link, halpern(prox_centre + shift, u - prox_centre, of_link(PLAIN, link)));
            continue;
        }
        if batch.memory == 0u {
            var z = 0.0;
            if batch.has_outer != 0u {
                z = of_link(Z, link);
            }
            slack += rho * z * z;
            set_link(Y, link, v + z);
            continue;
        }
        let change = weighted - of_link(LAST, link);
        history[residual_change(newest, link)] = change;
        history[v_change(newest, link)] = v - of_link(PLAIN, link);
        set_link(LAST, link, weighted);
        set_link(PLAIN, link, v);
        // A constant bound lets the compiler keep the products in registers.
        for (var column = 0u; column < MEMORY; column++) {
            if column < count {
                products[column] += history[residual_change(column, link)] * vec2f(weighted, change);
            }
        }
    }
    for (var agent = first_link(); agent < page.outcomes; agent += link_stride()) {
        error += of_link(FIELDS, agent);
        rounding += of_link(FIELDS, page.outcomes + agent);
        if splitting == PLAIN_STEP {
            moved += vec2f(of_link(FIELDS, 2u * page.outcomes + agent), of_link(FIELDS, 3u * page.outcomes + agent));
        }
    }

    publish(0u, vec4f(residual, slack, error, rounding));
    if splitting == PLAIN_STEP {
        publish(2u, vec4f(moved, 0.0, 0.0));
    }
    for (var column = 0u; column < MEMORY; column += 2u) {
        if column < count {
            publish(2u + column, vec4f(products[column], products[column + 1u]));
        }
    }
}

@compute @workgroup_size(GROUP)
fn anderson_mix(invocation: Invocation) {
    me = invocation;
    if control.is_completing == 0u {
        return;
    }
    var weights = control.weights;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        var correction = 0.0;
        for (var column = 0u; column < MEMORY; column++) {
            if weights[column] != 0.0 {
                correction += weights[column] * history[v_change(column, link)];
            }
        }
        set_link(Y, link, of_link(PLAIN, link) - correction);
    }
}
