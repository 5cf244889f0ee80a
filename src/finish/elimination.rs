//! How the agents of a family eliminate what is theirs alone from the Newton matrix.

use std::ops::Range;

use super::cut::{Cut, Graph};
use super::numbering::linked_entry;
use super::terms::{Terms, common_slots};
use super::twins::{self, Twin};
use crate::interior::{Layout, Limits};
use crate::linalg::{Columns, Entry, Structure};
use crate::problem::{Family, Order, Problem, Role};
use crate::simd::with_lanes;

/// Each share of a family holds its own sums of terms. So there are fewer where those are many, within this range.
const SHARES: [usize; 2] = [16, 256];
const COMMON_NUMBERS: usize = 4_000_000;
const AGENTS_PER_CLASS: usize = 4;

/// An agent's unknowns are its slots: variables, parts and rows. Its *boundary*, which is left to the coordinator, is
/// its copies of coupled entries, its parts, the equations that its own variables cannot absorb, and what [`Cut`] leaves.
pub(super) struct Elimination {
    /// The Hessian's, then the Jacobian's of the parts and rows.
    pub entries: Vec<Entry>,
    pub twins: Vec<Twin>,
    pub structure: Structure,
    pub assembly: Assembly,
    pub own: Vec<u32>,
    pub boundary: Vec<u32>,
    /// As in [`Cut`] and [`Graph`].
    pub absorbed: Vec<u32>,
    pub is_private: Vec<bool>,
    pub own_rows: usize,
    /// The multiplications that eliminate one block.
    pub operations: f64,
    pub terms: Terms,
}

/// [source, place] for the entries of the eliminated columns, and for those of the Schur complement. Twins have none.
pub(super) struct Assembly {
    pub of_factor: Vec<[u32; 2]>,
    pub of_complement: Vec<[u32; 2]>,
}

impl Elimination {
    /// None if it would not fit in memory.
    pub fn new(problem: &Problem, family: &Family) -> Option<Self> {
        let (entries, shape) = (family.derivatives(Order::Full)?.entries(&family.shape), &family.shape);
        let (twins, is_common) = (twins::find(family), common_slots(problem, family));
        let is_twin = |slot: u32| twins.binary_search_by_key(&slot, |twin| twin.slot).is_ok();
        let (sources, used): (Vec<u32>, Vec<Entry>) =
            (0..).zip(&entries).filter(|(_, it)| !is_twin(it.0)).map(|(at, it)| (at, *it)).unzip();

        let is_private: Vec<bool> = (0..shape.cost_slot()).map(|slot| is_private(problem, family, slot)).collect();
        let layout = with_lanes!(family.lanes, L => {
            let blocks = (0..family.blocks).map(|block| Limits::of(family.block::<L>(block)));
            Layout::new(shape.variables(), shape.rows.len(), blocks)
        });
        let row = |slot: usize| slot.checked_sub(shape.row_slots().start);
        let is_equation: Vec<bool> =
            (0..shape.cost_slot()).map(|slot| row(slot).is_some_and(|row| layout.is_equation(row))).collect();
        let graph = Graph { entries: &used, is_private: &is_private, is_equation: &is_equation, is_common: &is_common };
        let cut = Cut::new(problem, family, &graph);

        let operations = Columns::fitting(&used, &cut.order(), cut.own.len(), family.lanes)?.operations();
        let structure = Structure::new(&used, &cut.order(), cut.own.len());
        let (each, split) = (sources.iter().zip(&structure.places), structure.eliminated() as u32);
        let assembly = Assembly {
            of_factor: each.clone().filter(|it| *it.1 < split).map(|(&source, &place)| [source, place]).collect(),
            of_complement: each.filter_map(|(&source, place)| Some([source, place.checked_sub(split)?])).collect(),
        };
        let terms = Terms::new(problem, family, &structure, &twins, &is_common);
        let Cut { own, boundary, absorbed } = cut;
        let own_rows = own.iter().filter(|&&slot| row(slot as usize).is_some()).count();
        Some(Self {
            entries,
            twins,
            structure,
            assembly,
            own,
            boundary,
            absorbed,
            is_private,
            own_rows,
            operations,
            terms,
        })
    }

    /// What the family's batches hold, and what lists their share of the Schur complement.
    pub fn bytes(&self, family: &Family) -> usize {
        let numbers = self.entries.len() + self.structure.eliminated() + 4 * family.shape.cost_slot();
        let of_terms = 4 * self.terms.particular.terms.len() * self.terms.repeats(family);
        (numbers * family.blocks * family.lanes + of_terms) * size_of::<f64>()
    }

    /// The numbers of an agent's Schur complement.
    pub fn complement_size(&self) -> usize {
        self.structure.stored() - self.structure.eliminated()
    }

    /// The blocks of each share of family number `at`. The cuts do not depend on the threads.
    pub fn shares(&self, problem: &Problem, at: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let family = &problem.families[at];
        let classes = self.terms.classes.as_ref().map(|it| it.firsts.len());
        let by_classes = classes.map_or(usize::MAX, |classes| family.agents.len() / (AGENTS_PER_CLASS * classes));
        let count = by_classes.min(COMMON_NUMBERS / (self.terms.common.places.len() + 1)).clamp(SHARES[0], SHARES[1]);
        let of_job = problem.jobs[problem.jobs.partition_point(|job| job.family < at)].blocks.len();
        let (blocks, size) = (family.blocks, family.blocks.div_ceil(count).max(of_job));
        (0..blocks).step_by(size).map(move |first| first..blocks.min(first + size))
    }
}

fn is_private(problem: &Problem, family: &Family, slot: usize) -> bool {
    // The unknown of an entry is the first rank's, even if the only agent that uses it is on another.
    let is_its_own = |role: Role| role == Role::Settled || (role != Role::Coupled && problem.ranks().is_alone());
    let mut linked = (0..family.agents.len()).map(|agent| linked_entry(problem, family, agent, slot));
    !family.shape.link_slots().contains(&slot)
        || slot < family.shape.variables() && linked.all(|entry| is_its_own(problem.entries[entry].role))
}
