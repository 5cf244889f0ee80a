// ELLADA's type-I Anderson acceleration of w = (x̄, z), with h(w) = w − step(w). Its twin is
// src/method/published/secants.rs. Products weigh each link by its β.
//
// H⁻¹ = I + Σ left rightᵀ. A right vector is its pair's ŝ plus multiples of the earlier right vectors, so only its
// products are formed, from those of the ŝ.

// The vectors in `history`. Those of the changes hold the last trial's w and h until the next iteration.
const LAST_W: u32 = 0u;
const LAST_H: u32 = 1u;
const W_CHANGE: u32 = 2u;
const H_CHANGE: u32 = 3u;
// During a trial, this holds the plain w.
const CANDIDATE: u32 = 4u;

fn orthogonal_of(pair: u32) -> u32 {
    return 5u + 2u * pair;
}

fn left_of(pair: u32) -> u32 {
    return 6u + 2u * pair;
}

fn vector(which: u32, link: u32) -> vec2f {
    return vec2f(history[2u * which * page.links + link], history[(2u * which + 1u) * page.links + link]);
}

fn set_vector(which: u32, link: u32, value: vec2f) {
    history[2u * which * page.links + link] = value.x;
    history[(2u * which + 1u) * page.links + link] = value.y;
}

fn beta_of(link: u32) -> f32 {
    return batch.slack_penalty * of_link(RHO, link);
}

fn present_w(link: u32) -> vec2f {
    return vec2f(of_link(PROX_CENTRE, link) + of_link(Z, link), of_link(Z, link));
}

// Also sets y such that λ + β z + y = 0.
fn impose(link: u32, w: vec2f) {
    set_link(PROX_CENTRE, link, w.x - w.y);
    set_link(Z, link, w.y);
    set_link(Y, link, -of_link(LAMBDA, link) - beta_of(link) * w.y);
}

// The stage and the number of pairs, which all threads have alike.
fn standing() -> vec2u {
    return vec2u(group_uniform(vec4f(f32(control.secants.stage), f32(control.secants.count), 0.0, 0.0)).xy);
}

// The products of a vector with Δw, Δh and h.
fn products_of(link: u32, one: vec2f) -> vec3f {
    return vec3f(dot(one, vector(W_CHANGE, link)), dot(one, vector(H_CHANGE, link)), dot(one, vector(LAST_H, link)));
}

@compute @workgroup_size(GROUP)
fn measure_secant(invocation: Invocation) {
    me = invocation;
    let now = standing();
    if now.x != END_TRIAL && now.x != FIRST_STEP && now.x != LEARN {
        return;
    }
    var own = vec4f();
    var of_pairs: array<vec3f, MEMORY>;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        let beta = beta_of(link);
        if beta == 0.0 {
            continue;
        }
        let w = vec2f(of_link(PLAIN, link) + of_link(LAST, link), of_link(LAST, link));
        let of_z = w.y - of_link(Z, link);
        let h = vec2f(of_link(PLAIN, link) - of_link(PROX_CENTRE, link) + of_z, of_z);
        if now.x == END_TRIAL {
            set_vector(W_CHANGE, link, w);
            set_vector(H_CHANGE, link, h);
            impose(link, vector(CANDIDATE, link));
            continue;
        }
        let has_tried = control.secants.has_tried != 0u;
        let change = select(w, vector(W_CHANGE, link), has_tried) - vector(LAST_W, link);
        set_vector(W_CHANGE, link, change);
        set_vector(H_CHANGE, link, select(h, vector(H_CHANGE, link), has_tried) - vector(LAST_H, link));
        set_vector(LAST_W, link, w);
        set_vector(LAST_H, link, h);
        own += beta * vec4f(products_of(link, change), h.x * h.x + 0.5 * h.y * h.y);
        for (var pair = 0u; pair < MEMORY; pair++) {
            if pair < now.y {
                of_pairs[pair] += beta * products_of(link, vector(orthogonal_of(pair), link));
            }
        }
    }
    if now.x == END_TRIAL {
        for (var at = first_entry(); at < page.entries; at += entry_stride()) {
            consensus[at] = consensus[at].zwzw;
        }
        return;
    }
    publish(0u, own);
    for (var pair = 0u; pair < MEMORY; pair++) {
        if pair < now.y {
            publish(2u + 2u * pair, vec4f(of_pairs[pair], 0.0));
        }
    }
}

@compute @workgroup_size(GROUP)
fn add_products(invocation: Invocation) {
    me = invocation;
    let now = standing();
    if now.x != FIRST_STEP && now.x != LEARN {
        return;
    }
    let own = add_measurements(0u);
    if me.thread == 0u {
        control.secants.of_change = array(own.x, own.y, own.z);
        control.secants.first_fall = select(control.secants.first_fall, own.w, now.x == FIRST_STEP);
        control.secants.has_last = 1u;
        control.secants.has_tried = 0u;
    }
    for (var pair = 0u; pair < now.y; pair++) {
        let sums = add_measurements(2u + 2u * pair);
        if me.thread == 0u {
            control.secants.products[pair] = array(sums.x, sums.y, sums.z);
        }
    }
}

// ŝ: what is left of Δw beside the earlier ones. With a full memory there will be a restart, which needs none.
@compute @workgroup_size(GROUP)
fn orthogonalise(invocation: Invocation) {
    me = invocation;
    let now = standing();
    if group_holds(now.x != LEARN || now.y >= control.loops.memory) {
        return;
    }
    var own = vec4f();
    var with_lefts: array<f32, MEMORY>;
    for (var link = first_link(); link < page.links; link += link_stride()) {
        let beta = beta_of(link);
        if beta == 0.0 {
            continue;
        }
        var rest = vector(W_CHANGE, link);
        for (var pair = 0u; pair < now.y; pair++) {
            rest -= vector(orthogonal_of(pair), link) * (control.secants.products[pair][0] / control.secants.norms[pair]);
        }
        set_vector(orthogonal_of(now.y), link, rest);
        own += beta * vec4f(products_of(link, rest), dot(rest, rest));
        for (var pair = 0u; pair < MEMORY; pair++) {
            if pair < now.y {
                with_lefts[pair] += beta * dot(rest, vector(left_of(pair), link));
            }
        }
    }
    publish(0u, own);
    for (var pair = 0u; pair < MEMORY; pair += 2u) {
        if pair < now.y {
            publish(2u + pair, vec4f(with_lefts[pair], with_lefts[pair + 1u], 0.0, 0.0));
        }
    }
}

// By pair: the products of its right vector with Δw, Δh and h.
var<workgroup> of_right: array<vec3f, MEMORY>;

// Equations (36) to (39), on the products alone.
@compute @workgroup_size(GROUP)
fn update_secants(invocation: Invocation) {
    me = invocation;
    let now = standing();
    if now.x != LEARN {
        return;
    }
    var own = add_measurements(0u);
    for (var pair = 0u; pair < now.y; pair += 2u) {
        let two = add_measurements(2u + pair);
        if me.thread == 0u && now.y < MEMORY {
            control.secants.with_lefts[now.y][pair] = two.x;
            control.secants.with_lefts[now.y][pair + 1u] = two.y;
        }
    }
    if me.thread != 0u {
        return;
    }
    var count = now.y;
    let of_change = control.secants.of_change;
    if count >= control.loops.memory || own.w < squared(control.loops.eta_w) * of_change[0] {
        count = 0u;
        own = vec4f(of_change[0], of_change[1], of_change[2], of_change[0]);
    }
    control.secants.products[count] = array(own.x, own.y, own.z);
    control.secants.norms[count] = own.w;
    for (var pair = 0u; pair <= count; pair++) {
        let products = control.secants.products[pair];
        var sum = vec3f(products[0], products[1], products[2]);
        for (var earlier = 0u; earlier < pair; earlier++) {
            sum += control.secants.with_lefts[pair][earlier] * of_right[earlier];
        }
        of_right[pair] = sum;
        control.secants.weights[pair] = sum.z;
    }
    let ratio = of_right[count].y / own.w;
    let least = select(control.loops.eta_theta, -control.loops.eta_theta, ratio < 0.0);
    let theta = select(0.0, (least - ratio) / (1.0 - ratio), abs(ratio) < control.loops.eta_theta);
    let blend = vec2f(theta, 1.0 - theta);
    let scale = 1.0 / dot(blend, of_right[count].xy);
    control.secants.mix = array((1.0 - theta) * scale, -(1.0 - theta) * scale);
    for (var pair = 0u; pair < count; pair++) {
        control.secants.on_left[pair] = -dot(blend, of_right[pair].xy) * scale;
    }
    control.secants.has_new_pair = u32(own.w > 0.0 && is_finite(scale));
    control.secants.count = count;
}
