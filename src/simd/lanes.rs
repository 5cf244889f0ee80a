//! The lane types and their basic operations.

use std::ops::{Add, AddAssign, BitAnd, BitOr, Div, DivAssign, Mul, MulAssign, Neg, Not, Sub, SubAssign};

use bytemuck::{Pod, Zeroable};

/// One number for each of `L` agents.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Lanes<const L: usize>(pub [f64; L]);

/// One truth value for each of `L` agents, as all bits or none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Mask<const L: usize>([u64; L]);

/// Without this, LLVM vectorises a loop over rows across the rows, with gathers, and leaves the lanes scalar.
#[inline(always)]
fn keep_rows_apart() {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    // SAFETY: there is no instruction. Its only effect is that the optimiser cannot merge passes of a loop.
    unsafe {
        std::arch::asm!("", options(nomem, nostack, preserves_flags));
    }
}

impl<const L: usize> Lanes<L> {
    pub const ZERO: Self = Self([0.0; L]);
    pub const ONE: Self = Self([1.0; L]);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; L])
    }

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> f64) -> Self {
        let mut lanes = Self::ZERO;
        let mut lane = 0;
        while lane < L {
            lanes.0[lane] = value(lane);
            lane += 1;
        }
        if L > 1 {
            keep_rows_apart();
        }
        lanes
    }

    /// Views numbers stored with the lane fastest.
    #[inline(always)]
    pub fn rows(numbers: &[f64]) -> &[Self] {
        bytemuck::cast_slice(numbers)
    }

    #[inline(always)]
    pub fn rows_mut(numbers: &mut [f64]) -> &mut [Self] {
        bytemuck::cast_slice_mut(numbers)
    }

    /// As `copy_from_slice`, without the call, which costs more than a small agent's rows do.
    #[inline(always)]
    pub fn copy(to: &mut [Self], from: &[Self]) {
        for (to, from) in to.iter_mut().zip(from) {
            *to = Self::from_fn(|lane| from.0[lane]);
        }
    }

    /// As `fill` with zeros, without the call.
    #[inline(always)]
    pub fn clear(rows: &mut [Self]) {
        for row in rows {
            *row = Self::from_fn(|_| 0.0);
        }
    }

    #[inline(always)]
    pub fn widen(numbers: [f32; L]) -> Self {
        Self::from_fn(|lane| f64::from(numbers[lane]))
    }

    #[inline(always)]
    pub fn narrow(self) -> [f32; L] {
        let mut numbers = [0.0; L];
        let mut lane = 0;
        while lane < L {
            numbers[lane] = self.0[lane] as f32;
            lane += 1;
        }
        numbers
    }

    #[inline(always)]
    pub fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self::from_fn(|lane| function(self.0[lane]))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.map(f64::abs)
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.map(f64::sqrt)
    }

    /// `self` where either is NaN, which is one instruction, unlike `f64::min`.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self::from_fn(|lane| if other.0[lane] < self.0[lane] { other.0[lane] } else { self.0[lane] })
    }

    /// `self` where either is NaN.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self::from_fn(|lane| if other.0[lane] > self.0[lane] { other.0[lane] } else { self.0[lane] })
    }

    #[inline(always)]
    pub fn clamp(self, low: Self, high: Self) -> Self {
        self.max(low).min(high)
    }

    #[inline(always)]
    pub fn lt(self, other: Self) -> Mask<L> {
        Mask::from_fn(|lane| self.0[lane] < other.0[lane])
    }

    #[inline(always)]
    pub fn le(self, other: Self) -> Mask<L> {
        Mask::from_fn(|lane| self.0[lane] <= other.0[lane])
    }

    #[inline(always)]
    pub fn gt(self, other: Self) -> Mask<L> {
        other.lt(self)
    }

    #[inline(always)]
    pub fn ge(self, other: Self) -> Mask<L> {
        other.le(self)
    }

    #[inline(always)]
    pub fn equals(self, other: Self) -> Mask<L> {
        Mask::from_fn(|lane| self.0[lane] == other.0[lane])
    }

    #[inline(always)]
    pub fn is_finite(self) -> Mask<L> {
        self.abs().lt(Self::splat(f64::INFINITY))
    }

    /// The sum over the lanes, in their order.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.apart().iter().sum()
    }

    /// The lanes, for scalar work. If the optimiser saw that, it would vectorise the loop before it across the results
    /// of several such reductions, and not across the lanes.
    #[inline(always)]
    pub fn apart(self) -> [f64; L] {
        if L > 1 { std::hint::black_box(self.0) } else { self.0 }
    }
}

impl<const L: usize> Mask<L> {
    pub const ALL: Self = Self([u64::MAX; L]);
    pub const NONE: Self = Self([0; L]);

    #[inline(always)]
    pub fn from_fn(mut holds: impl FnMut(usize) -> bool) -> Self {
        let mut mask = Self::NONE;
        let mut lane = 0;
        while lane < L {
            mask.0[lane] = if holds(lane) { u64::MAX } else { 0 };
            lane += 1;
        }
        mask
    }

    #[inline(always)]
    pub fn get(self, lane: usize) -> bool {
        self.0[lane] != 0
    }

    #[inline(always)]
    pub fn any(self) -> bool {
        self.0.iter().fold(0, |bits, lane| bits | lane) != 0
    }

    #[inline(always)]
    pub fn all(self) -> bool {
        !(!self).any()
    }

    #[inline(always)]
    pub fn select(self, then: Lanes<L>, otherwise: Lanes<L>) -> Lanes<L> {
        Lanes::from_fn(|lane| {
            f64::from_bits(then.0[lane].to_bits() & self.0[lane] | otherwise.0[lane].to_bits() & !self.0[lane])
        })
    }

    /// `value` where the mask holds and 0 elsewhere, even if `value` is NaN there.
    #[inline(always)]
    pub fn keep(self, value: Lanes<L>) -> Lanes<L> {
        self.select(value, Lanes::ZERO)
    }
}

macro_rules! arithmetic {
    ($($operator:tt $trait:ident $method:ident $assign_trait:ident $assign:ident;)*) => {$(
        impl<const L: usize> $trait for Lanes<L> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|lane| self.0[lane] $operator other.0[lane])
            }
        }

        impl<const L: usize> $trait<f64> for Lanes<L> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self $operator Self::splat(other)
            }
        }

        impl<const L: usize> $assign_trait for Lanes<L> {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                *self = $trait::$method(*self, other);
            }
        }
    )*};
}

arithmetic! {
    + Add add AddAssign add_assign;
    - Sub sub SubAssign sub_assign;
    * Mul mul MulAssign mul_assign;
    / Div div DivAssign div_assign;
}

impl<const L: usize> Neg for Lanes<L> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.map(|value| -value)
    }
}

macro_rules! logic {
    ($($operator:tt $trait:ident $method:ident;)*) => {$(
        impl<const L: usize> $trait for Mask<L> {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                let mut lane = 0;
                while lane < L {
                    self.0[lane] $operator other.0[lane];
                    lane += 1;
                }
                self
            }
        }
    )*};
}

logic! {
    &= BitAnd bitand;
    |= BitOr bitor;
}

impl<const L: usize> Not for Mask<L> {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self::from_fn(|lane| self.0[lane] == 0)
    }
}
