// The x-step of a separable quadratic: one projection.
//
// `slice.lists` holds where each variable's parts start in `words`, and the last one's end.

@compute @workgroup_size(GROUP)
fn closed_form(invocation: Invocation) {
    if !enter(invocation) {
        return;
    }
    for (var at = member; at < slice.variables; at += TEAM) {
        var metric = number(slice.curvature, at);
        var minus_gradient = -number(slice.slope, at);
        if at >= slice.privates {
            let link = at - slice.privates;
            let rho = of_link(RHO, link);
            metric += rho;
            minus_gradient += rho * of_link(PROX_CENTRE, link) - of_link(Y, link);
        }
        let end = words[slice.lists + at + 1u];
        for (var item = words[slice.lists + at]; item < end; item++) {
            let part = words[item];
            let link = slice.copies + part;
            let rho = of_link(RHO, link);
            let gain = number(slice.gain, part);
            metric += rho * gain * gain;
            minus_gradient += gain * (rho * (of_link(PROX_CENTRE, link) - number(slice.offset, part)) - of_link(Y, link));
        }
        // Only a fixed variable has a metric of 0.
        let inverse_metric = select(0.0, 1.0 / metric, metric > 0.0);
        if SET == BOUNDS {
            let x = bounded(at, minus_gradient * inverse_metric);
            store(slice.x, at, x);
            answer_links(at, x);
        } else {
            store(slice.wanted, at, minus_gradient * inverse_metric);
            store(slice.inverse_metric, at, inverse_metric);
        }
    }
    if SET != BOUNDS {
        let multiplier = project(slice.inverse_metric, last_multiplier(), slice.x);
        team_meet();
        keep_multiplier(multiplier);
        for (var at = member; at < slice.variables; at += TEAM) {
            answer_links(at, load(slice.x, at));
        }
    }
    leave();
}

fn answer_links(variable: u32, x: f32) {
    if variable >= slice.privates {
        answer(variable - slice.privates, x);
    }
    let end = words[slice.lists + variable + 1u];
    for (var item = words[slice.lists + variable]; item < end; item++) {
        let part = words[item];
        answer(slice.copies + part, number(slice.gain, part) * x + number(slice.offset, part));
    }
}
