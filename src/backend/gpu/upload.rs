//! Sends the state to the device, in f32 and from its origin. What is constant is filled in there.

use rayon::prelude::*;

use super::device::failure;
use super::origin::Origin;
use super::readback::bytes;
use super::records::Field;
use super::resident::Resident;
use crate::backend::{State, cpu};
use crate::error::Result;
use crate::problem::{Point, Problem};
use crate::spread::Spread;

/// Squares and reciprocals of penalties in this range fit f32.
pub(super) const PENALTIES: std::ops::RangeInclusive<f64> = 1e-18..=1e18;

/// The fields that a state holds, in the order of their rows.
pub(super) const KEPT: [Field; 6] = [Field::U, Field::ProxCentre, Field::Y, Field::Rho, Field::Z, Field::Lambda];

/// The origin of a link's number. That of λ is −y₀, since λ + βz + y = 0.
pub(super) fn origin_of(origin: Option<&Origin>, field: Field) -> impl Fn(usize) -> f64 + Sync {
    let (links, sign): (&[f64], f64) = match (origin, field) {
        (Some(origin), Field::U | Field::ProxCentre) => (&origin.u, 1.0),
        (Some(origin), Field::Y) => (&origin.y, 1.0),
        (Some(origin), Field::Lambda) => (&origin.y, -1.0),
        _ => (&[], 0.0),
    };
    move |link| links.get(link).map_or(0.0, |number| sign * number)
}

/// By coupling: the number that all its coupled links have, if there is one and the other links have 0.
fn by_coupling(problem: &Problem, links: &[f64], rho: &[f64]) -> Option<Vec<f64>> {
    let of_entry = |at: usize| {
        let first = problem.links.copies(at).first().or(problem.links.parts(at).first())?;
        (rho[*first as usize] > 0.0).then(|| links[*first as usize])
    };
    let numbers: Vec<f64> = problem.couplings.iter().map(|it| it.clone().find_map(of_entry).unwrap_or(0.0)).collect();
    let holds = problem.jobs.par_iter().spread().all(|job| {
        let (family, range) = (&problem.families[job.family], job.links.clone());
        let rows = links[range.clone()].chunks(family.lanes).zip(rho[range].chunks(family.lanes));
        rows.zip(family.shape.couplings().cycle()).all(|((row, rho), coupling)| {
            let each = row.iter().zip(rho);
            each.fold(true, |all, (&number, &rho)| all & (number == if rho > 0.0 { numbers[coupling] } else { 0.0 }))
        })
    });
    holds.then_some(numbers)
}

fn are_zero(numbers: &[f64]) -> bool {
    numbers.par_chunks(1 << 14).spread().all(|chunk| chunk.iter().fold(true, |all, &number| all & (number == 0.0)))
}

impl Resident {
    /// Sends the whole state. Anderson's memory ends here.
    pub fn upload(&mut self, state: &State) -> Result<()> {
        let of = |point: &Point, at: usize| [point.entries[at], point.prices[at]];
        let consensus = (0..state.point.entries.len()).map(|at| {
            let (now, origin) = (of(&state.point, at), self.origin.as_ref().map_or([0.0; 2], |it| of(&it.point, at)));
            [0, 1, 0, 1].map(|which| (now[which] - origin[which]) as f32)
        });
        self.device.write(&self.coordinator.consensus, 0, &consensus.collect::<Vec<_>>())?;
        self.host.iter_mut().for_each(cpu::Agents::forget);
        self.amend(state)
    }

    /// Sends the links and the answers. The coordinator's latest entries stay, and so do the CPU's warm starts.
    pub fn amend(&mut self, state: &State) -> Result<()> {
        let is_in_range = |all, rho: &f64| all & ((*rho == 0.0) | PENALTIES.contains(rho));
        if !state.rho.iter().fold(true, is_in_range) {
            return Err(failure("the model's scales are beyond the range of f32"));
        }
        let links = [&state.u, &state.prox_centre, &state.y, &state.rho, &state.z, &state.lambda];
        KEPT.into_iter().zip(links).try_for_each(|(field, links)| self.upload_field(field, links, &state.rho))?;
        self.upload_answers(&state.point)?;
        self.device.submit(self.coordinator.dispatches(&["note_seen"]))?;
        self.has_slack = !state.z.is_empty();
        self.host.iter_mut().for_each(cpu::Agents::note_new_penalties);
        self.clear_control()
    }

    fn upload_field(&self, field: Field, links: &[f64], rho: &[f64]) -> Result<()> {
        let (device, problem, coordinator) = (&*self.device, &*self.problem, &self.coordinator);
        if links.is_empty() {
            return Ok(());
        }
        if let Some(numbers) = self.origin.is_none().then(|| by_coupling(problem, links, rho)).flatten() {
            let pairs: Vec<[f32; 2]> = numbers.iter().map(|&number| [number as f32, field as u8 as f32]).collect();
            device.write(&coordinator.sums, coordinator.factors.start, &pairs)?;
            return device.submit(coordinator.dispatches(&["fill"]));
        }
        let origin = origin_of(self.origin.as_ref(), field);
        self.layout.pages.par_iter().zip(&coordinator.pages).enumerate().spread().try_for_each(
            |(at, (page, buffer))| {
                let numbers = self.layout.gather(problem, at, |link| (links[link] - origin(link)) as f32);
                device.write(buffer, page.rows(field, field).start, &numbers)
            },
        )
    }

    fn upload_answers(&self, point: &Point) -> Result<()> {
        if self.origin.is_none() && are_zero(&point.variables) && are_zero(&point.multipliers) {
            return self.device.encode(|encoder| {
                self.agents.launches.iter().for_each(|it| encoder.clear_buffer(&it.work, 0, Some(bytes(it.answers))));
            });
        }
        let origin = self.origin.as_ref().map(|origin| &origin.point);
        let origins = origin.map_or([&[][..]; 2], |point| [&point.variables, &point.multipliers]);
        self.layout.launches.par_iter().zip(&self.agents.launches).spread().try_for_each(|(shape, launch)| {
            let mut answers = vec![0.0_f32; launch.answers];
            let mut rest = &mut answers[..];
            for slice in &shape.slices {
                let family = &self.problem.families[slice.family];
                let blocks = [family.variable_range(0..1), family.row_range(0..1)];
                for ((numbers, origin), block) in [&point.variables, &point.multipliers].iter().zip(origins).zip(blocks)
                {
                    let into =
                        rest.split_off_mut(..block.len() / family.lanes * slice.agents.len()).unwrap_or_default();
                    slice.gather(family.lanes, into, |position, place| {
                        let at = block.start + position * block.len() + place;
                        (numbers[at] - origin.get(at).unwrap_or(&0.0)) as f32
                    });
                }
            }
            self.device.write(&launch.work, 0, &answers)
        })
    }
}
