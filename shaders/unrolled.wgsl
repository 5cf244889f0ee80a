// A tiny agent's numbers, copied into its thread for the whole x-step. This replaces in_place.wgsl and passes.wgsl.
//
// The generator gives the agent's sizes and tables as the constant `slice`, and writes out every pass with its own slots
// for columns. So the compiler can unroll all loops over the variables, and keep `local` in registers.

var<private> local: array<f32, LOCAL_WORDS>;

fn fetch(table: Table, source: Table, rows: u32) {
    for (var row = 0u; row < rows; row++) {
        store(table, row, work[place(source, row)]);
    }
}

fn put_back(table: Table, source: Table, rows: u32) {
    for (var row = 0u; row < rows; row++) {
        work[place(source, row)] = load(table, row);
    }
}

fn fetch_numbers(table: Table, source: Table, rows: u32) {
    for (var row = 0u; row < rows; row++) {
        store(table, row, bitcast<f32>(numbers[place(source, row)]));
    }
}

fn fetch_field(field: u32) {
    for (var link = 0u; link < slice.page_links; link++) {
        store(slice.links, field * slice.page_links + link, links[field * slices[my_slice].page_links + place(slices[my_slice].links, link)]);
    }
}

fn fetch_pattern(position: u32, first: u32, end: u32) {
    let pattern = stored_pattern(position);
    for (var at = first; at < end; at++) {
        local[at] = stored_datum(pattern, at - first);
    }
}

fn check_out() {
    fetch_field(U);
    fetch_field(PROX_CENTRE);
    fetch_field(Y);
    fetch_field(RHO);
    fetch(slice.x, slices[my_slice].x, slice.variables);
    fetch(slice.multipliers, slices[my_slice].multipliers, slice.rows);
    fetch(slice.inverse_metric, slices[my_slice].inverse_metric, slice.variables);
    fetch(slice.gradient, slices[my_slice].gradient, slice.variables);
    fetch(slice.kept, slices[my_slice].kept, KEPT);
    fetch_numbers(slice.low, slices[my_slice].low, slice.variables);
    fetch_numbers(slice.high, slices[my_slice].high, slice.variables);
    if SET != BOUNDS {
        fetch_numbers(slice.normal, slices[my_slice].normal, slice.variables);
        fetch_numbers(slice.limits, slices[my_slice].limits, 3u);
    }
    if SET == BALL {
        fetch_numbers(slice.centre, slices[my_slice].centre, slice.variables);
    }
    fetch_data();
}

fn check_in() {
    for (var link = 0u; link < slice.page_links; link++) {
        links[U * slices[my_slice].page_links + place(slices[my_slice].links, link)] = of_link(U, link);
    }
    put_back(slice.x, slices[my_slice].x, slice.variables);
    put_back(slice.multipliers, slices[my_slice].multipliers, slice.rows);
    put_back(slice.inverse_metric, slices[my_slice].inverse_metric, slice.variables);
    put_back(slice.gradient, slices[my_slice].gradient, slice.variables);
    put_back(slice.kept, slices[my_slice].kept, KEPT);
}

fn load(table: Table, row: u32) -> f32 {
    return local[table.start + row];
}

fn store(table: Table, row: u32, value: f32) {
    local[table.start + row] = value;
}

fn add(table: Table, row: u32, value: f32) {
    local[table.start + row] += value;
}

fn number(table: Table, row: u32) -> f32 {
    return load(table, row);
}

fn of_link(field: u32, link: u32) -> f32 {
    return load(slice.links, field * slice.page_links + link);
}

fn answer(link: u32, u: f32) {
    store(slice.links, U * slice.page_links + link, u);
}

fn slot_in(slot: u32) -> u32 {
    return slot;
}

fn datum(at: u32) -> f32 {
    return local[at];
}

fn emit(slot: u32, amount: f32) {
    add(emitted, slot, amount);
}
