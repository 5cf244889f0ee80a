//! Arithmetic on one number from each of several agents at once.
//!
//! The operations are plain loops over fixed-size arrays. Inlined into [`vectorised`], they compile to the widest
//! instructions that the processor has. None is fused or reordered, so every processor gives the same bits.

mod aligned;
mod beside;
mod dispatch;
mod lanes;
mod math;

pub(crate) use aligned::AlignedVec;
pub(crate) use beside::Beside;
pub(crate) use dispatch::{has_wide_registers, in_lanes, vectorised};
pub(crate) use lanes::{Lanes, Mask};

/// The lanes in a full block: one AVX-512 register, two of AVX2 or four of NEON.
pub(crate) const WIDE: usize = 8;

/// Evaluates `$body` with the constant `$lanes` set to a family's block width.
macro_rules! with_lanes {
    ($width:expr, $lanes:ident => $body:expr) => {
        if $width == 1 {
            const $lanes: usize = 1;
            $body
        } else {
            const $lanes: usize = $crate::simd::WIDE;
            $body
        }
    };
}
pub(crate) use with_lanes;
