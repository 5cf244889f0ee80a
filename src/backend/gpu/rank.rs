//! A rank's iterations. The state stays on the device, and only the sums that ranks exchange cross the bus.

use std::mem::offset_of;
use std::time::Instant;

use super::batches::{OF_RECORD, Signs, movements};
use super::coordinator::{Duties, MOVEMENT};
use super::records::{self, Control};
use super::resident::Resident;
use super::{Gpu, Place};
use crate::backend::control::{Columns, Decision, Sums};
use crate::backend::halves::{HaloEntry, Halves, Measured};
use crate::backend::{Accuracy, Batch, Movement, Report, State};
use crate::error::Result;
use crate::problem::Segment;

impl Resident {
    fn measure(&mut self, batch: &Batch, columns: Columns, state: &mut State) -> Result<(Measured, Report, Signs)> {
        let (began, standing) = (Instant::now(), [columns.newest.unwrap_or(0), columns.count].map(|it| it as u32));
        self.write_control(offset_of!(Control, newest), &standing)?;
        let record = records::Batch { is_rank: 1, ..self.apply(batch, None)?.0 };
        let mut stepped = self.start(batch, record, 1, state)?;
        let (read, mut signs) =
            (self.read_record(&[], &[(&self.coordinator.sums, self.coordinator.halo.clone())])?, Signs::default());
        let own = self.take_record(&read, 1, &mut signs)?.widen();
        (self.seconds_per_iteration, stepped.error) = (began.elapsed().as_secs_f64(), own.error);

        let [with_residual, with_newest] = [0, 1].map(|row| {
            std::array::from_fn(
                |column| if column < columns.count { self.control.gram[row][column].into() } else { 0.0 },
            )
        });
        let sums = Sums { residual: own.residual, slack: own.slack, with_residual, with_newest };
        let halo = read.numbers(OF_RECORD).iter().step_by(2).map(|&sum| sum.into()).collect();
        Ok((Measured { sums, stepped, halo }, Report { iterations: vec![own], ..Report::default() }, signs))
    }

    fn complete(&mut self, batch: &Batch, decision: &Decision, halo: &[HaloEntry], state: &mut State) -> Result<()> {
        let (device, coordinator, growth) = (&*self.device, &self.coordinator, decision.iteration.outer_step);
        self.write_control(offset_of!(Control, growth), &[growth.unwrap_or(0.0) as f32])?;
        self.write_control(offset_of!(Control, weights), &decision.weights.map(|it| it as f32))?;
        let of_segments = halo.iter().flat_map(|it| std::iter::repeat_n(it.consensus.map(|it| it as f32), it.segments));
        device.write(&coordinator.sums, coordinator.halo.start, &of_segments.collect::<Vec<_>>())?;
        let kernels = &["anderson_mix", "gather", "update_consensus", "impose_halo", "update_duals"];
        device.submit(coordinator.dispatches(if batch.memory > 0 { kernels } else { &kernels[2..] }))?;
        if self.host.is_some() {
            self.tell_host_families(&device.read(&self.host_ranges())?, 0, growth, state);
        }
        Ok(())
    }

    fn movement(&self) -> Result<Vec<Movement>> {
        let (coordinator, dispatches): (_, Vec<_>) =
            (&self.coordinator, self.coordinator.dispatches(MOVEMENT).collect());
        Ok(movements(
            self.device.read_after(&dispatches, &[(&coordinator.sums, coordinator.movements.clone())])?.numbers(0),
        ))
    }
}

impl Halves for Gpu {
    fn measure(&mut self, batch: &Batch, error: f64, columns: Columns, halo: &[Segment]) -> Result<Measured> {
        if self.duties.halo.is_none() {
            self.duties = Duties { halo: Some(halo.to_vec()), ..Duties::default() };
        }
        self.prepare(batch)?;
        let one =
            Batch { iterations: 1, stop_below: -1.0, accuracy: Accuracy { most: error, ..batch.accuracy }, ..*batch };
        match self.attempt(|resident, state| resident.measure(&one, columns, state))? {
            Some((measured, report, signs)) => {
                self.note_batch(&report, &signs);
                Ok(measured)
            }
            None => self.on_host()?.measure(batch, error, columns, halo),
        }
    }

    fn complete(&mut self, batch: &Batch, decision: &Decision, halo: &[HaloEntry]) -> Result<()> {
        if let Place::Host(cpu) = &mut self.place {
            return cpu.complete(batch, decision, halo);
        }
        self.penalties.iter_mut().for_each(|penalty| *penalty *= decision.iteration.outer_step.unwrap_or(1.0));
        self.attempt(|resident, state| resident.complete(batch, decision, halo, state)).map(drop)
    }

    fn movement(&mut self) -> Result<Vec<Movement>> {
        self.attempt(|resident, _| resident.movement())?.map_or_else(|| self.on_host()?.movement(), Ok)
    }

    fn last_point(&mut self) -> Result<&mut crate::problem::Point> {
        self.download(super::Extent::State)?;
        if let Place::Host(cpu) = &mut self.place { cpu.last_point() } else { Ok(&mut self.state.point) }
    }
}
