// How a tape reads one pass of its pattern, and hands on its results. passes_alone.wgsl or passes_team.wgsl has the
// loop over the passes.

var<private> pattern: Pattern;
// Where the current pass's slots start in `words`, its data among the pattern's, and its partials among all.
var<private> pass_slots: u32;
var<private> pass_data: u32;
var<private> pass_partials: u32;

// What `emit` holds back. Alone: the sum for one slot. In a team: the sum for one column, while others are dropped.
var<private> held: f32;
var<private> held_for: u32;

// `sizes` are the columns, the data and the partials of one pass.
fn seek(position: u32, sizes: vec3u) {
    pass_slots = pattern.slots + position * sizes.x;
    pass_data = position * sizes.y;
    pass_partials = pattern.partials + position * sizes.z;
}

fn slot_in(column: u32) -> u32 {
    return words[pass_slots + column];
}

fn datum(position: u32) -> f32 {
    return stored_datum(pattern, pass_data + position);
}

fn emit(column: u32, amount: f32) {
    if TEAM > 1u {
        held += select(0.0, amount, column == held_for);
        return;
    }
    let slot = slot_in(column);
    if slot != held_for {
        release();
        held_for = slot;
    }
    held += amount;
}

fn release() {
    add(emitted, held_for, held);
    held = 0.0;
}

fn store_partial(position: u32, partial: f32) {
    store(slice.partials, pass_partials + position, partial);
}
