//! Puts shaders together: the files of shaders/, and a function for each tape of the model.

use std::fmt::Write;

use super::plan::{Method, Step, set_kind};
use super::records::{SetKind, constant, declarations};
use super::schedule::written_columns;
use super::unrolled::Unrolled;
use crate::expr::{Op, Pattern, Tape, function};
use crate::problem::{Family, Problem};

macro_rules! shader {
    ($($name:literal),*) => { concat!($(include_str!(concat!("../../../shaders/", $name, ".wgsl"))),*) };
}

/// All that an x-step's shader depends on. Families with equal kernels share a dispatch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Kernel {
    pub method: Method,
    pub team: usize,
    set: SetKind,
    /// Whose patterns it runs.
    declaration: Option<usize>,
    /// The one family that it is unrolled for.
    unrolled: Option<(usize, Step)>,
    /// Its data may be in f16.
    halves: bool,
}

fn start(has_subgroups: bool) -> String {
    let reduce = if has_subgroups { shader!("reduce_subgroups") } else { shader!("reduce_shared") };
    declarations() + shader!("numbers") + reduce
}

/// The kernels that work on a page of links.
pub(super) fn coordinator(has_subgroups: bool) -> String {
    start(has_subgroups) + shader!("page", "anderson", "control", "restarts", "coordinator", "summary", "halo")
}

/// Those that only the nested methods need.
pub(super) fn nested(has_subgroups: bool) -> String {
    start(has_subgroups) + shader!("page", "loops", "secants", "proposal")
}

pub(super) fn triad() -> String {
    declarations() + shader!("triad")
}

impl Kernel {
    pub fn new(at: usize, family: &Family, step: Step, halves: bool) -> Self {
        let declaration = step.method.runs_tapes().then_some(family.group);
        let set = if step.method == Method::Newton { SetKind::Bounds } else { set_kind(family) };
        let unrolled = step.is_unrolled.then_some((at, step));
        Self {
            method: step.method,
            team: step.team,
            set,
            declaration,
            unrolled,
            halves: halves && declaration.is_some(),
        }
    }

    /// The x-step, and what has to run before it when the penalties have changed, or the origin.
    pub fn entries(&self) -> &'static [&'static str] {
        match self.method {
            Method::ClosedForm => &["closed_form"],
            Method::Gradient => &["descend", "prepare"],
            Method::Linearized => &["linearized"],
            Method::Factored | Method::FactoredSmooth => &["factored_step", "factor", "move_origin"],
            Method::Newton => &["augmented_lagrangian"],
        }
    }

    pub fn source(&self, problem: &Problem, has_subgroups: bool) -> String {
        let mut text = start(has_subgroups) + shader!("task");
        text += if self.team == 1 { shader!("team_thread") } else { shader!("team_workgroup") };
        constant(&mut text, "TEAM", self.team);
        constant(&mut text, "SET", self.set as usize);
        let _ = writeln!(text, "const HALVES: bool = {};", self.halves);
        text += match self.method {
            Method::ClosedForm => shader!("sets/project", "sets/plane", "sets/ball", "sets/cones", "closed_form"),
            Method::Gradient => {
                shader!("math", "sweep", "sets/project", "sets/plane", "sets/ball", "sets/cones", "gradient")
            }
            Method::Linearized => {
                shader!("math", "sweep", "sets/project", "sets/plane", "sets/ball", "sets/cones", "linearized")
            }
            Method::Factored => shader!("factored", "cost_quadratic"),
            Method::FactoredSmooth => shader!("math", "sweep", "factored", "cost_linearized"),
            Method::Newton => shader!("math", "sweep", "augmented_lagrangian"),
        };
        let sweeps: &[Sweep] = match self.method {
            Method::ClosedForm | Method::Factored => &[],
            Method::Gradient | Method::FactoredSmooth => &[Sweep::Values, Sweep::Adjoints, Sweep::Curvatures],
            Method::Linearized => &[Sweep::Values, Sweep::SampledAdjoints],
            Method::Newton => &[Sweep::Values, Sweep::Partials],
        };
        let family = self.unrolled.map(|(at, step)| (&problem.families[at], step));
        if let Some((family, unrolled)) = family.and_then(|(family, step)| Some((family, Unrolled::new(family, step)?)))
        {
            text += shader!("unrolled");
            unrolled.declare(&mut text);
            sweeps.iter().for_each(|sweep| sweep.write_unrolled(&mut text, family, &unrolled));
            return text;
        }
        text += shader!("in_place");
        if let Some(family) = problem.families.iter().find(|family| Some(family.group) == self.declaration) {
            text += if self.team == 1 { shader!("passes") } else { shader!("passes", "stages") };
            sweeps.iter().for_each(|sweep| sweep.write_loops(&mut text, &family.patterns, self.team));
        }
        text
    }
}

/// One run through all patterns.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sweep {
    Values,
    Adjoints,
    /// With the weights of linearized.wgsl.
    SampledAdjoints,
    Curvatures,
    Partials,
}

/// What a tape's columns and data are called in the text.
#[derive(Clone, Copy, Default)]
struct Pass<'a> {
    /// In an unrolled shader.
    slots: Option<&'a [u32]>,
    first_datum: u32,
    /// The position of a pattern whose passes may be sampled.
    sampled: Option<usize>,
}

impl Pass<'_> {
    fn column(self, column: u32) -> u32 {
        self.slots.map_or(column, |slots| slots[column as usize])
    }
}

impl Sweep {
    /// Its function, and the table that it adds to.
    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Values => ("add_values", "values"),
            Self::Adjoints | Self::SampledAdjoints => ("add_adjoints", "adjoints"),
            Self::Curvatures => ("add_curvatures", "curvatures"),
            Self::Partials => ("store_partials", "adjoints"),
        }
    }

    /// `bodies` has the statements for each pattern.
    fn write(self, text: &mut String, mut bodies: Vec<String>) {
        if self != Self::Values {
            bodies.reverse();
        }
        let (name, into) = self.names();
        let _ = writeln!(text, "fn {name}() {{\n    emitted = slice.{into};\n{}}}", bodies.concat());
    }

    fn write_loops(self, text: &mut String, patterns: &[Pattern], team: usize) {
        let calls = patterns.iter().enumerate().map(|(position, pattern)| {
            let tape = format!("{}_{position}", self.names().0);
            let pass = Pass { sampled: (self == Self::SampledAdjoints).then_some(position), ..Pass::default() };
            let _ = writeln!(text, "fn {tape}() {}", self.block(pattern, pass));
            let passes = if team == 1 { shader!("passes_alone") } else { shader!("passes_team") };
            *text += &passes
                .replace("$tape", &tape)
                .replace("$position", &format!("{position}u"))
                .replace("$schedule", if self == Self::Values { "forward" } else { "backward" })
                .replace("$sizes", &format!("vec3u({}, {}, {})", pattern.columns, pattern.data, pattern.partials()));
            format!("    {tape}_passes();\n")
        });
        let calls = calls.collect();
        self.write(text, calls);
    }

    fn write_unrolled(self, text: &mut String, family: &Family, unrolled: &Unrolled) {
        let bodies =
            family.patterns.iter().zip(&family.shape.tables).enumerate().map(|(position, (pattern, table))| {
                let blocks = table.chunks_exact(pattern.columns).enumerate().map(|(pass, slots)| {
                    let first_datum = (unrolled.data(position) + pass * pattern.data) as u32;
                    self.block(pattern, Pass { slots: Some(slots), first_datum, sampled: None })
                });
                blocks.collect()
            });
        self.write(text, bodies.collect());
    }

    /// One pass, in braces.
    fn block(self, pattern: &Pattern, pass: Pass<'_>) -> String {
        let mut text = "{\n".to_owned();
        match self {
            Self::Values => write_tape(&mut text, &pattern.value, pass, false),
            Self::Adjoints | Self::SampledAdjoints => write_tape(&mut text, &pattern.gradient, pass, false),
            Self::Partials => write_tape(&mut text, &pattern.second, pass, false),
            Self::Curvatures => write_curvatures(&mut text, pattern, pass),
        }
        text + "}\n"
    }
}

fn write_curvatures(text: &mut String, pattern: &Pattern, pass: Pass<'_>) {
    write_tape(text, &pattern.second, pass, true);
    for column in written_columns(&pattern.gradient) {
        let (into, column) = (pass.column(column), column as usize);
        for (at, &(output, _)) in pattern.jacobian.iter().enumerate().filter(|(_, place)| place.1 == column) {
            let _ = writeln!(text, "    emit({into}u, p{at} * p{at} * curvature_in({}u));", pass.column(output as u32));
        }
        if let Some(at) = pattern.hessian.iter().position(|&place| place == (column, column)) {
            let _ = writeln!(text, "    emit({into}u, abs(p{}));", pattern.jacobian.len() + at);
        }
    }
}

/// One statement for each instruction. With `only_partials` it adds to nothing, and names the partials `p0`, `p1`, ...
fn write_tape(text: &mut String, tape: &Tape, pass: Pass<'_>, only_partials: bool) {
    for register in 0..tape.registers {
        // As variables, constants cannot fold into an infinity, which would be a compile error.
        let _ = match tape.constants.get(register).map_or(0.0, |&constant| constant as f32) {
            value if value.is_finite() => writeln!(text, "    var r{register} = {value:e}f;"),
            value => writeln!(text, "    var r{register} = from_bits({}u);", value.to_bits()),
        };
    }
    for instruction in &tape.instructions {
        let (to, a, b, c) = (instruction.to, instruction.a, instruction.b, instruction.c);
        let call = |function: &str| format!("r{to} = {function}(r{a})");
        let infix = |operator: char| format!("r{to} = r{a} {operator} r{b}");
        let statement = match instruction.op {
            Op::Value => format!("r{to} = value_in({}u)", pass.column(a)),
            Op::Adjoint => match pass.sampled {
                Some(position) => format!("r{to} = sampled_adjoint_in({position}u, {a}u)"),
                None => format!("r{to} = adjoint_in({}u)", pass.column(a)),
            },
            Op::Datum => format!("r{to} = datum({}u)", pass.first_datum + a),
            Op::Negate => call("-"),
            Op::Sqrt => call("root"),
            function!() => call(instruction.op.wgsl()),
            Op::Abs => call("abs"),
            Op::Add => infix('+'),
            Op::Subtract => infix('-'),
            Op::Multiply => infix('*'),
            Op::Divide => infix('/'),
            Op::Power => format!("r{to} = power(r{a}, r{b})"),
            Op::AtMost => format!("r{to} = f32(r{a} <= r{b})"),
            Op::Select => format!("r{to} = select(r{b}, r{c}, r{a} == 0.0)"),
            Op::AddValue | Op::AddAdjoint if only_partials => continue,
            Op::AddValue | Op::AddAdjoint => format!("emit({}u, r{a})", pass.column(b)),
            Op::StorePartial if only_partials => format!("let p{b} = r{a}"),
            Op::StorePartial => format!("store_partial({b}u, r{a})"),
            Op::Constant => continue,
        };
        let _ = writeln!(text, "    {statement};");
    }
}
