//! What kind of function a slot holds, found by running the tapes on forms instead of numbers.

use super::op::{Op, function};
use super::pattern::Pattern;
use super::tape::Instruction;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Form {
    /// As a polynomial; [`Form::NONLINEAR`] for anything above a quadratic.
    pub degree: u8,
    support: Support,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Support {
    Nothing,
    Single(u32),
    /// A sum of functions of one variable each.
    Separable,
    Mixed,
}

impl Form {
    const NONLINEAR: u8 = 3;
    pub const CONSTANT: Self = Self { degree: 0, support: Support::Nothing };

    pub fn variable(slot: usize) -> Self {
        Self { degree: 1, support: Support::Single(slot as u32) }
    }

    /// The one variable that it depends on.
    pub fn only_variable(self) -> Option<usize> {
        match self.support {
            Support::Single(slot) => Some(slot as usize),
            Support::Nothing | Support::Separable | Support::Mixed => None,
        }
    }

    /// Whether its Hessian is diagonal.
    pub fn is_separable(self) -> bool {
        self.support != Support::Mixed
    }

    /// Whether its Hessian is constant and diagonal.
    pub fn is_separable_quadratic(self) -> bool {
        self.degree <= 2 && self.is_separable()
    }

    fn plus(self, other: Self) -> Self {
        let support = match (self.support, other.support) {
            (Support::Nothing, support) | (support, Support::Nothing) => support,
            (a, b) if a == b => a,
            (Support::Mixed, _) | (_, Support::Mixed) => Support::Mixed,
            _ => Support::Separable,
        };
        Self { degree: self.degree.max(other.degree), support }
    }

    fn times(self, other: Self) -> Self {
        let support = match (self.support, other.support) {
            (Support::Nothing, support) | (support, Support::Nothing) => support,
            (Support::Single(a), Support::Single(b)) if a == b => self.support,
            _ => Support::Mixed,
        };
        Self { degree: (self.degree + other.degree).min(Self::NONLINEAR), support }
    }

    /// The form of any nonlinear function of this one.
    fn bent(self) -> Self {
        self.times(self).times(self)
    }
}

impl Pattern {
    /// Adds the form of every pass's outputs to `forms`, which has one for each slot. A choice on a datum that
    /// `is_zero`, by its position among those of all passes, has the form of its second arm.
    pub fn add_forms(&self, table: &[u32], is_zero: impl Fn(usize) -> bool, forms: &mut [Form]) {
        let (mut registers, mut zeros) =
            (vec![Form::CONSTANT; self.value.registers], vec![false; self.value.registers]);
        for (pass, slots) in table.chunks_exact(self.columns).enumerate() {
            for &Instruction { op, to, a, b, c } in &self.value.instructions {
                let register = |number: u32| registers[number as usize];
                registers[to as usize] = match op {
                    Op::AddValue => {
                        let slot = slots[b as usize] as usize;
                        forms[slot] = forms[slot].plus(register(a));
                        continue;
                    }
                    Op::Value => forms[slots[a as usize] as usize],
                    Op::Datum => Form::CONSTANT,
                    Op::Negate => register(a),
                    Op::Add | Op::Subtract => register(a).plus(register(b)),
                    Op::Multiply => register(a).times(register(b)),
                    Op::Divide => register(a).times(register(b).bent()),
                    Op::Power | Op::AtMost => register(a).plus(register(b)).bent(),
                    Op::Select if zeros[a as usize] => register(c),
                    Op::Select => register(a).times(register(b).plus(register(c))),
                    Op::Sqrt | Op::Abs | function!() => register(a).bent(),
                    Op::Constant | Op::Adjoint | Op::AddAdjoint | Op::StorePartial => continue,
                };
                zeros[to as usize] = op == Op::Datum && is_zero(pass * self.data + a as usize);
            }
        }
    }
}
