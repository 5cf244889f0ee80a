// What an x-step gets for one agent: minimise the cost plus `Σ y (u - prox_centre) + rho/2 (u - prox_centre)²` over its set.
//
// An agent has a *team* of TEAM threads: one, or a whole workgroup. Member `m` owns every TEAMth variable from `m`.
// Before a barrier, a team branches only on what the `team_` functions return.

// An agent whose error is within this many roundings is as exact as it can be.
const SLOW_ABOVE_ROUNDING: f32 = 100.0;

@group(0) @binding(3) var<storage, read> slices: array<SliceDescriptor>;
// The agents' answers, then their memory.
@group(0) @binding(4) var<storage, read_write> work: array<f32>;
// The agents' data: the bits of an f32, or of two f16.
@group(0) @binding(5) var<storage, read> numbers: array<u32>;
// The families' index tables.
@group(0) @binding(6) var<storage, read> words: array<u32>;
// By family: how often each of TALLIES things has happened to an agent.
@group(0) @binding(7) var<storage, read_write> tallies: array<atomic<u32>>;

// `slices[my_slice]` says where the agent's numbers lie in the buffers. Between `check_out` and `check_in`, `slice` does.
var<private> my_slice: u32;
var<private> agent: u32;
var<private> member: u32;

// Finds this thread's agent. Returns whether it has one, and the batch still runs.
fn enter(invocation: Invocation) -> bool {
    me = invocation;
    var low = 0u;
    var high = arrayLength(&slices);
    while high - low > 1u {
        let middle = (low + high) / 2u;
        if slices[middle].first_group <= me.group.x {
            low = middle;
        } else {
            high = middle;
        }
    }
    my_slice = low;
    agent = (me.group.x - slices[my_slice].first_group) * (GROUP / TEAM) + me.thread / TEAM;
    member = me.thread % TEAM;
    if team_holds(agent >= slices[my_slice].agents || control.is_running == 0u) {
        return false;
    }
    check_out();
    return true;
}

fn place(table: Table, row: u32) -> u32 {
    return table.start + row * table.row + agent * table.agent;
}

// A link's term at `u`.
struct Augmentation {
    value: f32,
    slope: f32,
    // Of the products that the value is made of.
    size: f32,
    rho: f32,
}

fn augmentation(link: u32, u: f32) -> Augmentation {
    let rho = of_link(RHO, link);
    let y = of_link(Y, link);
    let miss = select(0.0, u - of_link(PROX_CENTRE, link), rho > 0.0);
    let slope = y + rho * miss;
    return Augmentation(0.5 * (y + slope) * miss, slope, abs(slope) * (abs(u) + abs(miss)), rho);
}

// The error that each agent may leave, in units of cost: about twice what it could still gain.
fn tolerance() -> f32 {
    return allowed_error() / batch.agents;
}

fn tally(what: u32) {
    if member == 0u {
        atomicAdd(&tallies[TALLIES * slices[my_slice].family + what], 1u);
    }
}

// `rounding` is the error that f32 alone would explain.
fn report(error: f32, rounding: f32) {
    if member == 0u {
        links[place(slices[my_slice].outcomes, 0u)] = error;
        links[place(slices[my_slice].outcomes, 1u)] = rounding;
    }
}

fn leave() {
    check_in();
    // Some drivers silently end every loop once a kernel has made 65535 passes. This loop would end early too.
    var passes = 0u;
    for (var left = batch.zero + 4u; left != batch.zero; left >>= 1u) {
        passes++;
    }
    if passes != 3u {
        atomicAdd(&tallies[TALLIES * slices[my_slice].family + CUT_SHORT], 1u);
    }
}
