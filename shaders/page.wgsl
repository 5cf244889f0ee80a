// What the kernels of anderson.wgsl, control.wgsl and coordinator.wgsl work on.

@group(0) @binding(3) var<uniform> page: Page;
// By column: a row with the differences of `f`, and one with those of the plain v.
@group(0) @binding(4) var<storage, read_write> history: array<f32>;
// Each link's segment, then the coupled links by segment, then the spans of these.
@group(0) @binding(5) var<storage, read> routes: array<u32>;
// What kernels hand to each other: the spans' sums, the measurements, the movements and the factors on the penalties.
@group(0) @binding(6) var<storage, read_write> sums: array<vec2f>;
@group(0) @binding(7) var<storage, read> entries: array<Entry>;
// Where each segment's sums start, and the last one's end; each entry's coupling; where each coupling's sums start.
@group(0) @binding(8) var<storage, read> directory: array<u32>;
// By entry: its value and its price, then those of the iteration before.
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
