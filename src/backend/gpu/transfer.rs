//! Moves the state between the host's f64 and the device's f32.

use bytemuck::cast_slice;
use rayon::prelude::*;

use super::device::failure;
use super::layout::PageLayout;
use super::plan::Method;
use super::records::Field;
use super::resident::Resident;
use crate::backend::{State, cpu};
use crate::error::Result;
use crate::problem::{Family, Role};
use crate::simd::AlignedVec;

/// Squares and reciprocals of penalties in this range fit f32.
pub(super) const PENALTIES: std::ops::RangeInclusive<f64> = 1e-18..=1e18;

/// The fields that a state holds, in the order of their rows.
const KEPT: [Field; 6] = [Field::U, Field::ProxCentre, Field::Y, Field::Rho, Field::Z, Field::Lambda];

fn arrays(state: &mut State) -> [&mut AlignedVec; KEPT.len()] {
    [&mut state.u, &mut state.prox_centre, &mut state.y, &mut state.rho, &mut state.z, &mut state.lambda]
}

impl PageLayout {
    pub fn narrow(&self, links: &[f64]) -> Vec<f32> {
        self.origins.iter().map(|&link| links[link as usize] as f32).collect()
    }

    pub fn widen(&self, words: &[u32], links: &mut [f64]) {
        self.origins.iter().zip(words).for_each(|(&link, &bits)| links[link as usize] = f32::from_bits(bits).into());
    }

    /// The words of the fields from `first` to `last`.
    pub fn rows(&self, first: Field, last: Field) -> std::ops::Range<usize> {
        first as usize * self.origins.len()..(last as usize + 1) * self.origins.len()
    }
}

/// A value that is one of `marks` in f32 is that mark, so that what lay on a bound or a kink still does.
fn snapped<const N: usize>(value: f32, marks: [f64; N]) -> f64 {
    marks.into_iter().find(|&mark| mark as f32 == value).unwrap_or(value.into())
}

/// Repeats the last agent in the lanes that pad its block.
fn pad(family: &Family, rows: usize, numbers: &mut [f64]) {
    let last = family.agents.len() - 1;
    for agent in last + 1..family.blocks * family.lanes {
        (0..rows).for_each(|row| numbers[family.place(agent, row, rows)] = numbers[family.place(last, row, rows)]);
    }
}

impl Resident {
    /// Sends the whole state. Anderson's memory ends here.
    pub fn upload(&mut self, state: &State) -> Result<()> {
        let consensus = state.point.entries.iter().zip(&state.point.prices);
        let consensus: Vec<[f32; 4]> =
            consensus.map(|(&value, &price)| [value, price, value, price].map(|it| it as f32)).collect();
        self.device.write(&self.coordinator.consensus, 0, &consensus)?;
        self.host.iter_mut().for_each(cpu::Agents::forget);
        self.amend(state)
    }

    /// Sends the links and the answers. The coordinator's latest entries stay, and so do the CPU's warm starts.
    pub fn amend(&mut self, state: &State) -> Result<()> {
        let (device, problem) = (&*self.device, &*self.problem);
        if !state.rho.iter().all(|rho| *rho == 0.0 || PENALTIES.contains(rho)) {
            return Err(failure("the model's scales are beyond the range of f32"));
        }
        let links = [&state.u, &state.prox_centre, &state.y, &state.rho, &state.z, &state.lambda];
        let seen = [(Field::SeenProxCentre, &state.prox_centre), (Field::SeenY, &state.y)];
        for (page, buffer) in self.layout.pages.iter().zip(&self.coordinator.pages) {
            let fields = KEPT.into_par_iter().zip(links).chain(seen);
            fields.filter(|(_, links)| !links.is_empty()).try_for_each(|(field, links)| {
                device.write(buffer, page.rows(field, field).start, &page.narrow(links))
            })?;
        }
        self.layout.launches.par_iter().zip(&self.agents.launches).try_for_each(|(shape, launch)| {
            let mut answers = Vec::with_capacity(launch.answers);
            for slice in &shape.slices {
                let family = &problem.families[slice.family];
                let (x, multipliers) =
                    (&state.point.variables[family.starts.variables..], &state.point.multipliers[family.starts.rows..]);
                for (numbers, rows) in [(x, family.shape.variables()), (multipliers, family.shape.rows.len())] {
                    slice.each(rows, |agent, row| answers.push(numbers[family.place(agent, row, rows)] as f32));
                }
            }
            device.write(&launch.work, 0, &answers)
        })?;
        self.has_slack = !state.z.is_empty();
        self.host.iter_mut().for_each(cpu::Agents::note_new_penalties);
        self.clear_control()
    }

    /// Where the state lies.
    pub fn state_ranges(&self) -> Vec<(&wgpu::Buffer, std::ops::Range<usize>)> {
        let (problem, layout) = (&*self.problem, &self.layout);
        let last = if self.has_slack { Field::Lambda } else { Field::Rho };
        let pages =
            layout.pages.iter().zip(&self.coordinator.pages).map(|(page, buffer)| (buffer, page.rows(Field::U, last)));
        let launches = self.agents.launches.iter().map(|launch| (&launch.work, 0..launch.answers));
        [(&self.coordinator.consensus, 0..4 * problem.entries.len())].into_iter().chain(pages).chain(launches).collect()
    }

    /// Brings `state` up to date in one round trip at most. After an error it is unchanged.
    pub fn download(&mut self, state: &mut State) -> Result<()> {
        let read = self.fetched.take().map_or_else(|| self.device.read(&self.state_ranges()), Ok)?;
        self.downloads |= 1;
        let (problem, layout) = (&*self.problem, &self.layout);
        let (consensus, (pages, launches)) = (&read[0], read[1..].split_at(layout.pages.len()));

        state.set_slack(self.has_slack);
        KEPT.into_par_iter().zip(arrays(state)).filter(|(_, links)| !links.is_empty()).for_each(|(field, links)| {
            // The CPU's own answers have more digits than their copies.
            for (page, words) in layout.pages.iter().zip(pages).filter(|(page, _)| !page.is_host || field != Field::U) {
                page.widen(&words[page.rows(field, field)], links);
            }
        });
        for (launch, words) in layout.launches.iter().zip(launches) {
            self.take_answers(launch, cast_slice(words), state);
        }
        for (at, (entry, consensus)) in problem.entries.iter().zip(cast_slice::<u32, [f32; 4]>(consensus)).enumerate() {
            match entry.role {
                Role::Coupled => {
                    state.point.entries[at] = snapped(consensus[2], [entry.low, entry.high, entry.kink]);
                    state.point.prices[at] = consensus[3].into();
                }
                Role::Private if problem.links.reaches(at) => {
                    let copy = state.u[problem.links.copies(at)[0] as usize];
                    let marks = [entry.low, entry.high, copy];
                    state.point.entries[at] = snapped(copy as f32, marks).max(entry.low).min(entry.high);
                }
                Role::Private | Role::Settled | Role::Free => {}
            }
        }
        Ok(())
    }

    fn take_answers(&self, launch: &super::layout::LaunchLayout, answers: &[f32], state: &mut State) {
        let mut answers = answers.iter().copied();
        for slice in &launch.slices {
            let family = &self.problem.families[slice.family];
            let structure = family.structure.as_ref().filter(|_| slice.step.method != Method::Newton);
            let (low, high) = structure.map_or((&family.low, &family.high), |set| (&set.low, &set.high));
            let (size, rows, lanes) = (family.shape.variables(), family.shape.rows.len(), family.lanes);
            let x = &mut state.point.variables[family.starts.variables..];
            slice.each(size, |agent, row| {
                let bounds = [low, high].map(|bounds| bounds.numbers(agent / lanes)[row * lanes + agent % lanes]);
                x[family.place(agent, row, size)] = snapped(answers.next().unwrap_or_default(), bounds);
            });
            let multipliers = &mut state.point.multipliers[family.starts.rows..];
            slice.each(rows, |agent, row| {
                multipliers[family.place(agent, row, rows)] = answers.next().unwrap_or_default().into();
            });
            if slice.agents.end == family.agents.len() {
                pad(family, size, x);
                pad(family, rows, multipliers);
            }
        }
    }
}
