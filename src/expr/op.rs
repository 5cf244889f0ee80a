//! The table of operations. Every match on them names all, so the compiler finds what a new one lacks.

use super::tape::Instruction;
use crate::simd::{Lanes, vectorised};

/// Takes the smooth functions of one argument that are too long to inline, each with its method of [`Lanes`] and its
/// function in WGSL.
macro_rules! operations {
    ($($function:ident: $method:ident, $wgsl:literal;)*) => {
        /// The operations of graphs and tapes. `a`, `b` and `c` are the arguments.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Op {
            /// Graphs only: the number whose bits are `a` (low) and `b` (high).
            Constant,
            /// The value of the slot in column `a`.
            Value,
            /// The adjoint of the slot in column `a`.
            Adjoint,
            /// This pass's datum number `a`.
            Datum,
            Negate,
            Sqrt,
            $($function,)*
            Abs,
            Add,
            Subtract,
            Multiply,
            Divide,
            /// As `f64::powf`: a negative base is allowed with a whole exponent.
            Power,
            /// 1 if `a <= b`, else 0.
            AtMost,
            /// `b` if `a` is not 0, else `c`. A NaN on the other side does not get through.
            Select,
            /// Tapes only: adds `a` to the value of the slot in column `b`.
            AddValue,
            /// Tapes only: adds `a` to the adjoint of the slot in column `b`.
            AddAdjoint,
            /// Tapes only: stores `a` as this pass's partial derivative number `b`.
            StorePartial,
        }

        /// The pattern that matches the table's functions.
        macro_rules! function {
            () => { $(Op::$function)|* };
        }
        pub(crate) use function;

        impl Op {
            /// The name in WGSL of one of the table's functions.
            pub fn wgsl(self) -> &'static str {
                $(if self == Op::$function { return $wgsl; })*
                unreachable!("{self:?} is not among the functions")
            }

            /// Carries out a `run` of one of the table's functions, or of powers, on registers of `count` rows. So they
            /// are compiled once, and not into every loop over a tape.
            #[inline(never)]
            pub(super) fn call<const L: usize>(self, run: &[Instruction], registers: &mut [Lanes<L>], count: usize) {
                vectorised(
                    #[inline(always)]
                    || {
                        for instruction in run {
                            for at in 0..count {
                                let row = |register: u32| register as usize * count + at;
                                let (to, x) = (row(instruction.to), registers[row(instruction.a)]);
                                $(if self == Op::$function { registers[to] = x.$method() } else)* {
                                    registers[to] = x.powf(registers[row(instruction.b)]);
                                }
                            }
                        }
                    },
                );
            }
        }
    };
}

operations! {
    Exp: exp, "exp";
    Log: ln, "logarithm";
    Sin: sin, "sine";
    Cos: cos, "cosine";
    Tan: tan, "tangent";
    Tanh: tanh, "hyperbolic_tangent";
    Atan: atan, "arctangent";
    Asin: asin, "arcsine";
    Acos: acos, "arccosine";
    Sinh: sinh, "hyperbolic_sine";
    Cosh: cosh, "hyperbolic_cosine";
    Asinh: asinh, "area_sine";
    Acosh: acosh, "area_cosine";
    Atanh: atanh, "area_tangent";
    Log10: log10, "common_logarithm";
    Softplus: softplus, "softplus";
    Sigmoid: sigmoid, "sigmoid";
}

impl Op {
    /// Whether it hands on a result, and writes no register.
    pub(super) fn is_emit(self) -> bool {
        matches!(self, Op::AddValue | Op::AddAdjoint | Op::StorePartial)
    }

    /// How many of the arguments, from the first, are nodes or registers.
    pub fn arity(self) -> usize {
        match self {
            Op::Constant | Op::Value | Op::Adjoint | Op::Datum => 0,
            Op::Negate | Op::Sqrt | Op::Abs | function!() | Op::AddValue | Op::AddAdjoint | Op::StorePartial => 1,
            Op::Add | Op::Subtract | Op::Multiply | Op::Divide | Op::Power | Op::AtMost => 2,
            Op::Select => 3,
        }
    }
}
