// In every shader. The structs and constants that the host shares are in src/backend/gpu/records.rs.

const EPSILON: f32 = 1.1920929e-7;

@group(0) @binding(0) var<uniform> batch: Batch;
@group(0) @binding(1) var<storage, read_write> control: Control;
// One page of links: a row of `page.links` numbers for each field, then each agent's OUTCOMES.
@group(0) @binding(2) var<storage, read_write> links: array<f32>;

// Compilers assume that every number is finite, so only the bits can tell, and only if those are hidden from them.
fn is_finite(value: f32) -> bool {
    return ((bitcast<u32>(value) ^ batch.zero) & 0x7f800000u) != 0x7f800000u;
}

// The first thread's value. A barrier may follow a branch only if the compiler can prove that all threads take it,
// which it cannot for what came from a read-write buffer or a private variable.
fn group_uniform(value: vec4f) -> vec4f {
    if me.thread == 0u {
        reduced = value;
    }
    return workgroupUniformLoad(&reduced);
}

fn group_holds(condition: bool) -> bool {
    return group_uniform(vec4f(f32(condition))).x != 0.0;
}

// An infinite limit is stored as FAR.
fn is_near(limit: f32) -> bool {
    return abs(limit) < 0.5 * FAR;
}

// The same number, but the compiler cannot know it.
fn opaque(value: f32) -> f32 {
    return bitcast<f32>(bitcast<u32>(value) ^ batch.zero);
}

fn from_bits(bits: u32) -> f32 {
    return bitcast<f32>(bits ^ batch.zero);
}

// Unlike `clamp`, this returns one of its arguments exactly.
fn within(value: f32, low: f32, high: f32) -> f32 {
    return min(max(value, low), high);
}

fn squared(value: f32) -> f32 {
    return value * value;
}

// The next s in a run of factored x-steps, for d = u − projection(s).
fn halpern(s: f32, d: f32, anchor: f32) -> f32 {
    if control.restarts.splitting != HALPERN_STEP {
        return s + d;
    }
    let reflected = s + 2.0 * d;
    return reflected + (anchor - reflected) / f32(control.restarts.since_restart + 2u);
}

// The error that all x-steps together may leave.
fn allowed_error() -> f32 {
    if batch.has_loops != 0u && control.loops.allowed_error >= 0.0 {
        return control.loops.allowed_error;
    }
    return select(batch.max_error, min(batch.error_share * control.combined, batch.max_error), control.has_combined != 0u);
}
