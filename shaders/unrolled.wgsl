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
        store(slice.links, field * slice.page_links + link, links[field * stored.page_links + place(stored.links, link)]);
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
    fetch(slice.x, stored.x, slice.variables);
    fetch(slice.multipliers, stored.multipliers, slice.rows);
    fetch(slice.inverse_metric, stored.inverse_metric, slice.variables);
    fetch(slice.gradient, stored.gradient, slice.variables);
    fetch(slice.kept, stored.kept, KEPT);
    fetch_numbers(slice.low, stored.low, slice.variables);
    fetch_numbers(slice.high, stored.high, slice.variables);
    if SET != BOUNDS {
        fetch_numbers(slice.normal, stored.normal, slice.variables);
        fetch_numbers(slice.limits, stored.limits, 3u);
    }
    if SET == BALL {
        fetch_numbers(slice.centre, stored.centre, slice.variables);
    }
    fetch_data();
}

fn check_in() {
    for (var link = 0u; link < slice.page_links; link++) {
        links[U * stored.page_links + place(stored.links, link)] = of_link(U, link);
    }
    put_back(slice.x, stored.x, slice.variables);
    put_back(slice.multipliers, stored.multipliers, slice.rows);
    put_back(slice.inverse_metric, stored.inverse_metric, slice.variables);
    put_back(slice.gradient, stored.gradient, slice.variables);
    put_back(slice.kept, stored.kept, KEPT);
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
