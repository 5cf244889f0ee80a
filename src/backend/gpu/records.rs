//! The structs and constants that the host and the shaders share. Their WGSL is generated from here.

use std::fmt::Write;

use bytemuck::{Pod, Zeroable};

use crate::backend::{MEMORY, restarts};
use crate::problem::QuadraticProgram;

/// The threads of every workgroup.
pub(super) const GROUP: usize = 64;
/// The most iterations between two readbacks.
pub(super) const MAX_ITERATIONS: usize = 64;
/// The workgroups that add up one coupling's movement.
pub(super) const MOVEMENT_GROUPS: usize = 16;
/// Newton's method lands on the right linear piece in a few steps; the rest are for bisection.
pub(super) const MAX_PLANE_STEPS: usize = 40;
/// The single numbers that an agent keeps from one x-step to the next.
pub(super) const KEPT: usize = 3;
/// What an agent reports: its error, its rounding, and its dual and primal movement.
pub(super) const OUTCOMES: usize = 4;
/// The pairs of sums that a workgroup may hand to a deciding kernel.
pub(super) const MEASURED: usize = 2 + 2 * MEMORY;
/// The workgroups that look for the largest violation of a total.
pub(super) const SUMMARY_GROUPS: usize = 64;
/// The words of history for each link: for Anderson's mix, and for secants.wgsl.
pub(super) const ANDERSON_WORDS: usize = 2 * MEMORY;
pub(super) const SECANT_WORDS: usize = 2 * (5 + 2 * MEMORY);
/// Stands for infinity, which shader compilers may assume never to occur.
pub(super) const FAR: f32 = 1e30;

macro_rules! numbered {
    ($(#[$doc:meta])* $name:ident, $count:ident { $($(#[$case_doc:meta])* $case:ident = $constant:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[allow(dead_code, reason = "some cases are for the shaders alone")]
        pub(super) enum $name { $($(#[$case_doc])* $case,)* }

        pub(super) const $count: usize = [$($name::$case),*].len();

        impl $name {
            fn declare(text: &mut String) {
                $(constant(text, stringify!($constant), Self::$case as usize);)*
                constant(text, stringify!($count), $count);
            }
        }
    };
}

numbered! {
    /// The rows of a page of links.
    Field, FIELDS {
        U = U,
        ProxCentre = PROX_CENTRE,
        Y = Y,
        Rho = RHO,
        Z = Z,
        Lambda = LAMBDA,
        /// The prox centres and multipliers when the movement was last measured.
        SeenProxCentre = SEEN_PROX_CENTRE,
        SeenY = SEEN_Y,
        /// The plain v and `f` of the last iteration. With nested loops, its prox centre and z.
        Plain = PLAIN,
        Last = LAST,
    }
}

numbered! {
    /// What can happen to an agent in an x-step.
    Tally, TALLIES {
        /// It ran out of steps.
        Slow = SLOW,
        /// It met a number that is not finite, or could not meet its constraints.
        Troubled = TROUBLED,
        /// The driver ended its loops early.
        CutShort = CUT_SHORT,
    }
}

numbered! {
    /// The kinds of [`Set`](crate::problem::Set).
    SetKind, SET_KINDS {
        Bounds = BOUNDS,
        Plane = PLANE,
        Ball = BALL,
        Cones = CONES,
    }
}

numbered! {
    /// The kinds of iteration, by [`crate::backend::Factored`].
    Splitting, SPLITTINGS {
        NotFactored = NOT_FACTORED,
        PlainStep = PLAIN_STEP,
        HalpernStep = HALPERN_STEP,
    }
}

pub(super) trait Wgsl {
    fn name() -> String {
        std::any::type_name::<Self>().rsplit("::").next().unwrap_or_default().to_owned()
    }

    fn literal(&self) -> String;
}

impl Wgsl for u32 {
    fn literal(&self) -> String {
        format!("{self}u")
    }
}

impl Wgsl for f32 {
    fn literal(&self) -> String {
        format!("{self:e}f")
    }
}

impl<T: Wgsl, const N: usize> Wgsl for [T; N] {
    fn name() -> String {
        format!("array<{}, {N}>", T::name())
    }

    fn literal(&self) -> String {
        format!("array({})", self.each_ref().map(T::literal).join(", "))
    }
}

/// A member's name, and what gives that of its type.
type Member = (&'static str, fn() -> String);

fn declare_struct(text: &mut String, name: &str, members: &[Member]) {
    let members: Vec<String> = members.iter().map(|(member, kind)| format!("{member}: {}", kind())).collect();
    let _ = writeln!(text, "struct {name} {{ {} }}", members.join(", "));
}

/// Every member is aligned to four bytes on both sides, so the layouts agree.
macro_rules! shared {
    ($($(#[$doc:meta])* struct $name:ident { $($(#[$field_doc:meta])* $field:ident: $kind:ty,)* })*) => {
        $(
            $(#[$doc])*
            #[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
            #[repr(C)]
            pub(super) struct $name { $($(#[$field_doc])* pub $field: $kind,)* }

            impl Default for $name {
                fn default() -> Self {
                    Self::zeroed()
                }
            }

            impl Wgsl for $name {
                fn literal(&self) -> String {
                    format!("{}({})", stringify!($name), [$(self.$field.literal()),*].join(", "))
                }
            }
        )*

        fn declare_structs(text: &mut String) {
            $(declare_struct(text, stringify!($name), &[$((stringify!($field), <$kind>::name)),*]);)*
        }
    };
}

shared! {
    /// A [`crate::backend::Batch`]. A flag is 0 or 1.
    struct Batch {
        iterations: u32,
        stop_below: f32,
        memory: u32,
        has_outer: u32,
        slack_penalty: f32,
        inner_share: f32,
        /// A `PenaltyRule`, whose alignment a uniform buffer does not allow.
        growth: f32,
        progress: f32,
        is_guarded: u32,
        longest: u32,
        multiplier_limit: f32,
        error_share: f32,
        max_error: f32,
        steps: u32,
        agents: f32,
        /// A [`crate::backend::Linearized`]. With a fixed τ, `tau_fall` is 0.
        tau: f32,
        tau_fall: f32,
        shortening: f32,
        linearizes_penalty: u32,
        sampled: f32,
        samples_agents: u32,
        seed: u32,
        /// `control.restarts` decides when to restart; and the batch ends with the first restart.
        has_restarts: u32,
        stops_at_restart: u32,
        /// `control.loops` holds, and ends the inner loops.
        has_loops: u32,
        /// The ranks decide together, on their hosts.
        is_rank: u32,
        /// What the x-steps on the CPU left undone in this iteration.
        host_error: f32,
        /// Tells its record from that of an earlier batch.
        serial: u32,
        /// A zero that no compiler can see.
        zero: u32,
    }

    /// A [`crate::backend::Iteration`].
    struct Iteration {
        residual: f32,
        error: f32,
        slack: f32,
        /// The residual that f32's rounding alone would explain.
        rounding: f32,
        rose: u32,
        rejected: u32,
        /// The outer step's factor on the penalties, or 0 if there was none.
        growth: f32,
        follows_trial: u32,
    }

    /// A [`crate::backend::PenaltyRule`].
    struct PenaltyRule {
        growth: f32,
        progress: f32,
        is_guarded: u32,
        longest: u32,
    }

    /// [`crate::backend::Loops`]. None is −1.
    struct Loops {
        rule: PenaltyRule,
        multiplier_limit: f32,
        last: [f32; 3],
        divisor: f32,
        fading: f32,
        first_share: f32,
        /// None for exact x-steps.
        c4: f32,
        a4: f32,
        equation_share: f32,
        /// From this `divided` on, the barrier allows the paper's ending.
        least_divided: f32,
        /// A [`crate::backend::Acceleration`], unless it is 0.
        memory: u32,
        eta_theta: f32,
        eta_w: f32,
        sigma: f32,
        eta_l: f32,
        eta_step: f32,
        /// The rest changes as they run.
        first: [f32; 3],
        slack_share: f32,
        divided: f32,
        residual: f32,
        rho: f32,
        last_slack: f32,
        inner: u32,
        final_miss: f32,
        allowed_error: f32,
        /// The rounds of x-steps that are still to be dispatched.
        rounds: u32,
    }

    /// [`crate::backend::Restarts`], or only their next [`crate::backend::Factored`].
    struct Restarts {
        splitting: u32,
        penalty: f32,
        since_restart: u32,
        iterations: u32,
        at_restart: f32,
        last: f32,
        /// What the kernels after the place of a plain step have to do.
        stage: u32,
        /// The places of plain steps that went unused.
        skipped: u32,
    }

    /// What secants.wgsl and proposal.wgsl keep of an inner loop.
    struct Secants {
        stage: u32,
        /// The next round of x-steps tries a candidate; the last one did.
        is_trial: u32,
        has_tried: u32,
        has_last: u32,
        count: u32,
        accepted: u32,
        first_fall: f32,
        /// By pair: ‖ŝ‖², and the product of ŝ with the left vectors of the earlier pairs.
        norms: [f32; MEMORY],
        with_lefts: [[f32; MEMORY]; MEMORY],
        /// The products with Δw, Δh and h: of each pair's ŝ, and then of Δw.
        products: [[f32; 3]; MEMORY],
        of_change: [f32; 3],
        /// The new pair's left vector is `mix` times Δw and Δh, plus `on_left` times the earlier left vectors.
        has_new_pair: u32,
        mix: [f32; 2],
        on_left: [f32; MEMORY],
        /// H⁻¹ h = h + these times the left vectors.
        weights: [f32; MEMORY],
    }

    /// A [`crate::backend::Control`], and the record of the batch. A restart clears everything from `newest` on.
    struct Control {
        /// The next iteration is to run.
        is_running: u32,
        done: u32,
        /// The iteration that was last measured is still to be completed.
        is_completing: u32,
        /// That of the batch which last ran an iteration.
        serial: u32,
        has_combined: u32,
        combined: f32,
        loops: Loops,
        restarts: Restarts,
        newest: u32,
        count: u32,
        has_accepted: u32,
        accepted: Iteration,
        was_mixed: u32,
        inner_iterations: u32,
        has_outer_slack: u32,
        outer_slack: f32,
        growth: f32,
        /// The factored agents' dual and primal movement.
        moved: [f32; 2],
        weights: [f32; MEMORY],
        /// On a rank, the first two rows bring the columns' products with `f` and with `Δf` to the host.
        gram: [[f32; MEMORY]; MEMORY],
        secants: Secants,
        iterations: [Iteration; MAX_ITERATIONS],
    }

    /// Where a page's things lie.
    struct Page {
        links: u32,
        /// The agents that report an error.
        outcomes: u32,
        /// The workgroups that share its links, and their place among those of all pages.
        groups: u32,
        first_group: u32,
        all_groups: u32,
        /// The long spans come first.
        spans: u32,
        long_spans: u32,
        /// In `routes`.
        first_span: u32,
        entries: u32,
        couplings: u32,
        /// The halo's segments, and where they are listed in `directory`.
        halo_segments: u32,
        first_halo: u32,
        /// In `sums`.
        measurements: u32,
        movements: u32,
        violations: u32,
        factors: u32,
        halo: u32,
    }

    /// The numbers of an [`Entry`](crate::problem::Entry).
    struct Entry {
        low: f32,
        high: f32,
        curvature: f32,
        slope: f32,
        weight: f32,
        kink: f32,
        offset: f32,
        /// What its value and its limits are counted from.
        origin: f32,
    }

    /// Numbers by row and agent: where they start, and the strides. A stride of 0 stores equal numbers once.
    struct Table {
        start: u32,
        row: u32,
        agent: u32,
    }

    /// One pattern of a slice.
    struct Pattern {
        passes: u32,
        /// Its table, in `words`.
        slots: u32,
        data: Table,
        is_half: u32,
        /// Its first row of [`SliceDescriptor::partials`].
        partials: u32,
        /// A team's schedules, in `words`.
        forward: u32,
        backward: u32,
    }

    /// Some agents of one family.
    struct SliceDescriptor {
        family: u32,
        agents: u32,
        first_group: u32,
        variables: u32,
        privates: u32,
        copies: u32,
        parts: u32,
        rows: u32,
        slots: u32,
        /// The numbers in a sparse factor.
        stored: u32,
        /// The row that is its plane or ball.
        set_row: u32,
        is_kink: u32,
        /// The most evaluations in an x-step.
        attempts: u32,
        /// The rows of `partials` that are sums of products of the others.
        first_derived: u32,
        derived_end: u32,
        /// In `words`.
        patterns: u32,
        lists: u32,
        cones: u32,
        /// In `links`.
        page_links: u32,
        links: Table,
        outcomes: Table,
        /// In `numbers`.
        low: Table,
        high: Table,
        normal: Table,
        centre: Table,
        limits: Table,
        slope: Table,
        curvature: Table,
        gain: Table,
        offset: Table,
        row_low: Table,
        row_high: Table,
        penalty: Table,
        constants: Table,
        usual_weights: Table,
        coefficients: Table,
        overlaps: Table,
        /// In `work`.
        x: Table,
        multipliers: Table,
        wanted: Table,
        inverse_metric: Table,
        scaled: Table,
        slopes: Table,
        gradient: Table,
        kept: Table,
        values: Table,
        adjoints: Table,
        curvatures: Table,
        partials: Table,
        matrix: Table,
        weights: Table,
        estimates: Table,
        s: Table,
        anchor: Table,
        solution: Table,
    }
}

pub(super) const fn words_of<T>() -> usize {
    size_of::<T>() / size_of::<u32>()
}

pub(super) fn constant(text: &mut String, name: &str, value: usize) {
    let _ = writeln!(text, "const {name}: u32 = {value}u;");
}

/// The start of every shader.
pub(super) fn declarations() -> String {
    let mut text = format!("const FAR: f32 = {FAR:e};\n");
    constant(&mut text, "GROUP", GROUP);
    constant(&mut text, "MEMORY", MEMORY);
    constant(&mut text, "KEPT", KEPT);
    constant(&mut text, "MOVEMENT_GROUPS", MOVEMENT_GROUPS);
    constant(&mut text, "SUMMARY_GROUPS", SUMMARY_GROUPS);
    constant(&mut text, "MAX_PLANE_STEPS", MAX_PLANE_STEPS);
    constant(&mut text, "PATTERN_WORDS", words_of::<Pattern>());
    Field::declare(&mut text);
    Tally::declare(&mut text);
    SetKind::declare(&mut text);
    constant(&mut text, "MAX_CONE_STEPS", crate::problem::MAX_CONE_STEPS);
    Splitting::declare(&mut text);
    let _ = writeln!(text, "const ADAPTATION = {};", QuadraticProgram::ADAPTATION.map(|it| it as f32).literal());
    constant(&mut text, "RESTART_INTERVAL", restarts::INTERVAL);
    let _ = writeln!(text, "const RESTART_SHARES = {};", restarts::SHARES.map(|it| it as f32).literal());
    let _ = writeln!(text, "const RESTART_FACTORS = {};", restarts::FACTORS.map(|it| it as f32).literal());
    let _ = writeln!(text, "const MAX_SPREAD = {};", (restarts::MAX_SPREAD as f32).literal());
    declare_structs(&mut text);
    text
}

/// A limit in f32, with [`FAR`] for infinity.
pub(super) fn limit(value: f64) -> f32 {
    (value as f32).clamp(-FAR, FAR)
}
