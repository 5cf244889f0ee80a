//! A method's named parameters.

use std::ops::RangeInclusive;

use super::Method;
use crate::error::{Error, ErrorKind, Result};
use crate::suggest::not_among;

pub(crate) struct Knob {
    pub name: &'static str,
    pub meaning: &'static str,
    pub range: RangeInclusive<f64>,
}

pub(super) const fn knob(name: &'static str, range: RangeInclusive<f64>, meaning: &'static str) -> Knob {
    Knob { name, meaning, range }
}

pub(super) const FROM_ZERO: RangeInclusive<f64> = 0.0..=1e100;
pub(super) const SHARE: RangeInclusive<f64> = 1e-100..=1.0;
pub(super) const POSITIVE: RangeInclusive<f64> = 1e-100..=1e100;
pub(super) const COUNT: RangeInclusive<f64> = 1.0..=1e9;

pub(super) const PENALTY: Knob = Knob {
    name: "rho",
    meaning: "the first penalty, for every coupling; by default from the model's scales",
    range: POSITIVE,
};
pub(super) const ADAPT: Knob =
    knob("adapt", 0.0..=1.0, "1 to correct the first penalty a few times; by default 1, unless that is given");
pub(super) const SEED: Knob = knob("seed", 0.0..=1e15, "the seed of the random choices; by default 0");
pub(super) const STEPS: Knob = Knob {
    name: "steps",
    meaning: "the most projected-gradient steps in an x-step; 1 is the linearized step",
    range: COUNT,
};

/// A method's options, with their names and ranges checked.
pub(crate) struct Options {
    pub method: &'static Method,
    given: Vec<(String, f64)>,
}

impl Options {
    pub fn new(method: &'static Method, given: &[(String, f64)]) -> Result<Self> {
        for (name, value) in given {
            let Some(Knob { range, meaning, .. }) = method.knobs.iter().find(|knob| knob.name == name) else {
                let names: Vec<&str> = method.knobs.iter().map(|knob| knob.name).collect();
                return Err(not_among(format!("the method `{}` has no option `{name}`", method.name), name, &names));
            };
            if !range.contains(value) {
                let message =
                    format!("the option `{name}` must be from {:?} to {:?}, not {value:?}", range.start(), range.end());
                return Err(Error::new(ErrorKind::Settings, message).with_note(format_args!("it is {meaning}")));
            }
        }
        Ok(Self { method, given: given.to_vec() })
    }

    pub fn or(&self, knob: &Knob, default: f64) -> f64 {
        self.get(knob).unwrap_or(default)
    }

    pub fn is_on(&self, knob: &Knob, default: bool) -> bool {
        self.get(knob).map_or(default, |value| value >= 0.5)
    }

    pub fn get(&self, knob: &Knob) -> Option<f64> {
        self.given.iter().find(|(name, _)| name == knob.name).map(|&(_, value)| value)
    }
}
