// What the coordinator's kernels work on, and how they add up: over a page, and over a segment.
//
// A segment's links in one page are cut into *spans*. A workgroup sums a long span, and a thread a short one.

@group(0) @binding(3) var<uniform> page: Page;
// By column: a row with the differences of `f`, and one with those of the plain v.
@group(0) @binding(4) var<storage, read_write> history: array<f32>;
// Each link's segment, then the links by segment, then the spans of the coupled ones.
@group(0) @binding(5) var<storage, read> routes: array<u32>;
// What kernels hand to each other: the spans' sums, and what `page` has the places of.
@group(0) @binding(6) var<storage, read_write> sums: array<vec2f>;
@group(0) @binding(7) var<storage, read> entries: array<Entry>;
// Where each segment's sums start, and the last one's end; each entry's coupling; where each coupling's sums start; the halo.
@group(0) @binding(8) var<storage, read> directory: array<u32>;
// By entry: its value and its price, then those of the iteration before. As many again follow, for summary.wgsl and
// proposal.wgsl.
@group(0) @binding(9) var<storage, read_write> consensus: array<vec4f>;

fn of_link(field: u32, link: u32) -> f32 {
    return links[field * page.links + link];
}

fn set_link(field: u32, link: u32, value: f32) {
    links[field * page.links + link] = value;
}

// A thread takes every `link_stride()`th link from here, so that neighbours read neighbours.
fn first_link() -> u32 {
    return me.group.x * GROUP + me.thread;
}

fn link_stride() -> u32 {
    return page.groups * GROUP;
}

// Where pair `pair` of a workgroup's measurement lies in `sums`.
fn measurement(group: u32, pair: u32) -> u32 {
    return page.measurements + pair * page.all_groups + group;
}

// A thread of a kernel over links also takes every `entry_stride()`th entry from here.
fn first_entry() -> u32 {
    return page.first_group * GROUP + first_link();
}

fn entry_stride() -> u32 {
    return page.all_groups * GROUP;
}

// Hands the sums of all threads to `add_measurements`.
fn publish(pair: u32, terms: vec4f) {
    let sum = group_sum(terms);
    if me.thread == 0u {
        sums[measurement(page.first_group + me.group.x, pair)] = sum.xy;
        sums[measurement(page.first_group + me.group.x, pair + 1u)] = sum.zw;
    }
}

// By one workgroup, for all pages.
fn add_measurements(pair: u32) -> vec4f {
    var sum = vec4f();
    for (var group = me.thread; group < page.all_groups; group += GROUP) {
        sum += vec4f(sums[measurement(group, pair)], sums[measurement(group, pair + 1u)]);
    }
    return group_sum(sum);
}

struct Span {
    // The members that this thread takes.
    first: u32,
    end: u32,
    stride: u32,
    // Where the sum goes in `sums`.
    slot: u32,
    is_part: bool,
}

fn my_span() -> Span {
    let is_long = me.group.x < page.long_spans;
    let at = select(page.long_spans + (me.group.x - page.long_spans) * GROUP + me.thread, me.group.x, is_long);
    if at >= page.spans {
        return Span();
    }
    let record = page.first_span + 3u * at;
    let slot = routes[record + 2u];
    let first = routes[record] + select(0u, me.thread, is_long);
    return Span(first, routes[record + 1u], select(1u, GROUP, is_long), slot / 2u, slot % 2u == 1u);
}

fn close_span(span: Span, sum: vec2f) {
    if group_holds(me.group.x < page.long_spans) {
        let of_group = group_sum(vec4f(sum, 0.0, 0.0)).xy;
        if me.thread == 0u {
            sums[span.slot] = of_group;
        }
    } else if span.end > 0u {
        sums[span.slot] = sum;
    }
}

fn opaque_pair(pair: vec2f) -> vec2f {
    return vec2f(opaque(pair.x), opaque(pair.y));
}

// Kahan's sum of a segment's spans. A compiler that saw through it would take the correction out.
fn segment_sum(segment: u32) -> vec2f {
    var sum = vec2f();
    var lost = vec2f();
    // SwiftShader gets the sum wrong if the loop's condition reads this.
    let end = directory[segment + 1u];
    for (var slot = directory[segment]; slot < end; slot++) {
        let term = opaque_pair(sums[slot] - lost);
        let next = opaque_pair(sum + term);
        lost = opaque_pair(next - sum) - term;
        sum = next;
    }
    return sum;
}

// The factor on the penalties if the inner loop ends here, or else 0. The twin is src/backend/penalty_rule.rs.
fn penalty_factor(rule: PenaltyRule, inner: u32, is_met: bool, is_slack_slow: bool) -> f32 {
    let rises = is_slack_slow && (is_met || rule.is_guarded == 0u);
    return select(0.0, select(1.0, rule.growth, rises), is_met || inner >= rule.longest);
}
