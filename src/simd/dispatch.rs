//! Compiles a kernel for each instruction set, and chooses among them at run time.
//!
//! The crate pulp does the same. But rustc puts all instances of its one generic function in one codegen unit, which a
//! single thread compiles again after any change. Instances of a trait's method go with the module of their closure.

#[derive(Clone, Copy, PartialEq, Eq)]
enum Instructions {
    /// What every processor of the target has.
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Instructions {
    #[inline(always)]
    fn best() -> Self {
        static BEST: std::sync::OnceLock<Instructions> = std::sync::OnceLock::new();
        *BEST.get_or_init(Self::detect)
    }

    fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            macro_rules! has {
                ($($feature:tt),*) => { $(is_x86_feature_detected!($feature))&&* };
            }
            if has!("avx2", "fma", "bmi1", "bmi2", "popcnt") {
                return if has!("avx512f", "avx512bw", "avx512dq", "avx512vl") { Self::Avx512 } else { Self::Avx2 };
            }
        }
        Self::Baseline
    }
}

trait Kernel<R> {
    fn baseline(self) -> R;

    /// # Safety
    /// The processor has to have these instructions.
    #[cfg(target_arch = "x86_64")]
    unsafe fn avx2(self) -> R;

    /// # Safety
    /// Likewise.
    #[cfg(target_arch = "x86_64")]
    unsafe fn avx512(self) -> R;
}

impl<R, F: FnOnce() -> R> Kernel<R> for F {
    #[inline(never)]
    fn baseline(self) -> R {
        self()
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma,bmi1,bmi2,popcnt")]
    unsafe fn avx2(self) -> R {
        self()
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512dq,avx512vl")]
    unsafe fn avx512(self) -> R {
        self()
    }
}

/// Runs `kernel` with the best instruction set of this processor. Only what is inlined gains, so the closure and
/// its helpers need `#[inline(always)]`.
#[inline(always)]
pub(crate) fn vectorised<R>(kernel: impl FnOnce() -> R) -> R {
    match Instructions::best() {
        Instructions::Baseline => kernel.baseline(),
        // SAFETY: `detect` has found each feature that the method is compiled for.
        #[cfg(target_arch = "x86_64")]
        Instructions::Avx2 => unsafe { kernel.avx2() },
        // SAFETY: likewise.
        #[cfg(target_arch = "x86_64")]
        Instructions::Avx512 => unsafe { kernel.avx512() },
    }
}

/// As [`vectorised`], for a kernel that has nothing but its lanes to vectorise. For one lane, it is compiled once.
#[inline(always)]
pub(crate) fn in_lanes<const L: usize, R>(kernel: impl FnOnce() -> R) -> R {
    if const { L == 1 } { kernel.baseline() } else { vectorised(kernel) }
}

/// Whether [`vectorised`] has one register for each full block, and 32 of them.
#[inline(always)]
pub(crate) fn has_wide_registers() -> bool {
    #[cfg(target_arch = "x86_64")]
    return Instructions::best() == Instructions::Avx512;
    #[cfg(not(target_arch = "x86_64"))]
    false
}
