//! Methods as their papers state them. `admm` and `two-level-batched` leave the iterations to a back end. The others
//! coordinate on the host in every iteration, and ask a back end only for x-steps.

mod admm;
mod asynchronous;
mod curvature;
pub(super) mod nested;
mod outer;
mod prox;
mod secants;
pub(super) mod split;
pub(super) mod two_level;

use super::Method;

/// The survey's variants follow these.
const METHODS: &[Method] = &[
    admm::METHOD,
    two_level::METHOD,
    two_level::BATCHED,
    nested::ELL,
    nested::ELLA,
    nested::ELLADA,
    split::DAMPED,
    prox::CADMM,
    prox::CALADIN,
];

pub(super) fn methods() -> impl Iterator<Item = &'static Method> {
    METHODS.iter().chain(split::VARIANTS)
}
