//! Plain ADMM with a fixed penalty.

use crate::error::Result;
use crate::method::driver::run::{Interval, Run, until_end};
use crate::method::options::{Options, PENALTY, STEPS};
use crate::method::{Abilities, Class, Ending, Method, OnRanks};

pub(crate) const METHOD: Method = Method {
    name: "admm",
    summary: "plain ADMM with a fixed penalty",
    class: Class::Any,
    knobs: &[PENALTY, STEPS],
    run,
    abilities: Abilities {
        stays_on_device: true,
        on_ranks: OnRanks::AsAlone,
        has_admm_penalties: true,
        ..Abilities::NONE
    },
};

fn run(run: &mut Run<'_, '_>, _: &Options) -> Result<Ending> {
    until_end(|| run.advance(Interval { iterations: 25, ..Interval::default() }).map(drop))
}
