// An agent's numbers, read and written where they lie in the buffers. unrolled.wgsl is the alternative.

var<private> slice: SliceDescriptor;

fn check_out() {
    slice = slices[my_slice];
}

fn check_in() {}

fn load(table: Table, row: u32) -> f32 {
    return work[place(table, row)];
}

fn store(table: Table, row: u32, value: f32) {
    work[place(table, row)] = value;
}

fn add(table: Table, row: u32, value: f32) {
    work[place(table, row)] += value;
}

fn number(table: Table, row: u32) -> f32 {
    return bitcast<f32>(numbers[place(table, row)]);
}

fn of_link(field: u32, link: u32) -> f32 {
    return links[field * slice.page_links + place(slice.links, link)];
}

fn answer(link: u32, u: f32) {
    links[U * slice.page_links + place(slice.links, link)] = u;
}
