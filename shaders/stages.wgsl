// How a workgroup shares a tape's passes with no two members adding to one slot. A *stage* takes one column that the
// tape writes. Each slot in that column belongs to `width` members, who run the passes that add to it.

struct Stage {
    column: u32,
    // 0 ends the schedule. With a width above 1, there is a member for each share.
    slots: u32,
    width: u32,
    next: u32,
    // Where in `words` each slot's number, and the start and end of its passes, lie.
    records: u32,
}

var<workgroup> shares: array<f32, GROUP>;

fn first_stage(at: u32) -> Stage {
    return Stage(words[at], words[at + 1u], words[at + 2u], words[at + 3u], at + 4u);
}

// Returns where the share's first pass lies in `words`, and the end of its slot's passes.
fn take_share(stage: Stage, share: u32) -> vec2u {
    let record = stage.records + 3u * (share / stage.width);
    held = 0.0;
    held_for = stage.column;
    return vec2u(words[record + 1u] + share % stage.width, words[record + 2u]);
}

fn end_share(stage: Stage, share: u32) {
    if stage.width == 1u {
        add(emitted, words[stage.records + 3u * share], held);
    } else {
        shares[share] = held;
    }
}

fn end_stage(stage: Stage) {
    workgroupBarrier();
    if stage.width > 1u && member < stage.slots {
        var sum = 0.0;
        for (var share = member * stage.width; share < (member + 1u) * stage.width; share++) {
            sum += shares[share];
        }
        add(emitted, words[stage.records + 3u * member], sum);
    }
    workgroupBarrier();
    storageBarrier();
}
