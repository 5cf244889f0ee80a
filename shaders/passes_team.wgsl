// All passes of one tape, by a workgroup. The generator fills in each name that starts with `$`.
fn $tape_passes() {
    pattern = stored_pattern($position);
    for (var stage = first_stage(pattern.$schedule); team_holds(stage.slots > 0u); stage = first_stage(stage.next)) {
        for (var share = member; share < stage.slots * stage.width; share += TEAM) {
            let passes = take_share(stage, share);
            for (var at = passes.x; at < passes.y; at += stage.width) {
                seek(words[at], $sizes);
                $tape();
            }
            end_share(stage, share);
        }
        end_stage(stage);
    }
}
