// On a rank: hands the sums over the halo to the host, and takes the entries that follow from those of all ranks.

// As `gather`, before Anderson's weights are known.
@compute @workgroup_size(GROUP)
fn gather_plain(invocation: Invocation) {
    me = invocation;
    gather_field(PLAIN);
}

@compute @workgroup_size(GROUP)
fn collect_halo(invocation: Invocation) {
    me = invocation;
    let at = first_link();
    if at < page.halo_segments {
        sums[page.halo + at] = segment_sum(directory[page.first_halo + at]);
    }
}

// A copy is told its entry's value, and a part its total's price. Each segment brings both.
@compute @workgroup_size(GROUP)
fn impose_halo(invocation: Invocation) {
    me = invocation;
    let at = first_link();
    if at < page.halo_segments {
        let entry = directory[page.first_halo + at] / 2u;
        consensus[entry] = vec4f(sums[page.halo + at], consensus[entry].zw);
    }
}
