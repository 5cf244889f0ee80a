//! Recognises an x-update that one projection solves.

use std::sync::OnceLock;

use super::Structure;
use super::taylor::Taylor;
use crate::problem::{Blocked, Entry, Family, Links, Role};
use crate::simd::AlignedVec;

/// The cost is `Σ curvature/2 x² + slope x`, and each part is linear in one variable, so one projection is exact.
#[derive(Clone)]
pub(crate) struct ClosedForm {
    pub slope: Blocked,
    /// By variable, or one row for all.
    pub curvature: Blocked,
    by_variable: OnceLock<Blocked>,
    /// Each part is `gain × x[variable] + offset`.
    pub part_variables: Vec<u32>,
    pub gain: Blocked,
    pub offset: Blocked,
}

impl ClosedForm {
    /// With a row for each variable.
    pub fn curvatures(&self, family: &Family) -> &Blocked {
        let size = family.shape.variables() * family.lanes;
        if self.curvature.numbers(0).len() == size {
            return &self.curvature;
        }
        self.by_variable.get_or_init(|| {
            let each = (0..family.blocks).flat_map(|block| self.curvature.numbers(block).iter().cycle().take(size));
            Blocked::of(AlignedVec::from_slice(&each.copied().collect::<Vec<_>>()), size)
        })
    }
}

impl Structure {
    pub(super) fn closed_form(&self, taylor: &Taylor<'_>, links: &Links, entries: &[Entry]) -> Option<ClosedForm> {
        let (family, shape, lanes) = (taylor.family, &taylor.family.shape, taylor.family.lanes);
        let (parts, cost) = (shape.parts.len(), shape.parts.len() + shape.rows.len());
        let part_variables =
            (0..parts).map(|part| taylor.plan.of_output(part).next().map(|(variable, _)| variable as u32));
        let form = ClosedForm {
            part_variables: part_variables.collect::<Option<_>>()?,
            slope: taylor.by_variable(cost, |term| term.slope),
            curvature: taylor.cost_curvatures(),
            by_variable: OnceLock::new(),
            gain: taylor.sum_terms(parts, 0..parts, |part, _| part, |term| term.slope),
            offset: taylor.part_values.clone(),
        };
        let tables = [&form.slope, &form.curvature, &form.gain, &form.offset];
        if !tables.iter().all(|table| table.stored().iter().all(|number| number.is_finite())) {
            return None;
        }
        if form.curvature.stored().iter().all(|&curvature| curvature > 0.0) {
            return Some(form);
        }
        // A variable without curvature needs a link's penalty to give it some.
        let mut held = vec![false; shape.variables()];
        for (agent, block, lane) in taylor.agents() {
            held.fill(false);
            for link in 0..shape.links() {
                let entry = links.entry(family.starts.links + family.place(agent, link, shape.links()))?;
                let (variable, gain) = match link.checked_sub(shape.copies.len()) {
                    None => (shape.privates + link, 1.0),
                    Some(part) => (form.part_variables[part] as usize, form.gain.numbers(block)[part * lanes + lane]),
                };
                held[variable] |= gain != 0.0 && entries[entry].role == Role::Coupled;
            }
            shape.cones.iter().for_each(|cone| held[cone.components().start..=cone.height()].fill(true));
            for (variable, &held) in held.iter().enumerate() {
                let curvature = form.curvatures(family).numbers(block)[variable * lanes + lane];
                let (low, high) = self.bounds(lanes, block, lane, variable);
                if !(curvature > 0.0 || low == high || (curvature == 0.0 && held)) {
                    return None;
                }
            }
        }
        Some(form)
    }
}
