//! Certificates of infeasibility, as in Farkas's lemma.
//!
//! With multipliers λ of the right signs, φ(x) = Σ λ (row − limit) is at most 0 wherever the constraints hold. So there
//! is no such point if φ stays positive within the bounds.

use super::Place;
use super::lengths::Units;
use super::pass::{Agents, Visitor};
use crate::problem::{Entry, Point, Problem, Segment, norm};
use crate::simd::{AlignedVec, Lanes, Mask};

/// How often rows are left out whose gradient acts on a variable which nothing holds.
const MAX_ROUNDS: usize = 6;
/// The least φ, relative to the numbers that it is summed from.
const ROUNDING: f64 = 1e-12;
/// In a local certificate, a gradient over a variable's length that is this share of φ does not count.
const NEGLIGIBLE_GRADIENT: f64 = 1e-10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rigour {
    /// From linear constraints alone. It holds everywhere, and any point serves.
    Global,
    /// The point is stationary for φ. That is a proof if the constraints are convex.
    Local,
}

impl Rigour {
    /// The share of their sizes to which a variable's gradient terms have to cancel, and that of φ which the others may gain.
    fn shares(self) -> (f64, f64) {
        match self {
            Self::Global => (1e-9, 0.5),
            Self::Local => (1e-5, 1e-6),
        }
    }
}

/// What a point's multipliers show.
pub(crate) enum Refutation {
    Certain(Certificate),
    /// They are a certificate but for small gradients by variables without bounds.
    Likely,
    None,
}

impl Refutation {
    pub fn certificate(self) -> Option<Certificate> {
        if let Self::Certain(certificate) = self { Some(certificate) } else { None }
    }
}

/// Constraints that cannot be met together.
#[derive(Debug)]
pub(crate) struct Certificate {
    /// The row with the largest share of φ.
    pub worst: Place,
    /// (entry, excess) for the totals with a notable share, the largest first.
    pub totals: Vec<(usize, f64)>,
    /// The total whose multiplier weighs most, if any takes part.
    pub partner: Option<usize>,
    /// The least φ over Σ |λ| × the rows' own scales.
    pub margin: f64,
    pub rigour: Rigour,
}

struct Farkas<'a> {
    units: &'a Units,
    lengths: &'a [f64],
    rigour: Rigour,
    multipliers: AlignedVec,
    /// By entry: a total's multiplier; and 1 for an entry that no row may read.
    prices: Vec<f64>,
    is_loose: Vec<f64>,
    least_gradient: f64,
}

#[derive(Default)]
struct Found {
    value: f64,
    /// Of the numbers that φ is summed from, and Σ |λ| × the rows' own scales.
    magnitude: f64,
    scale: f64,
    gain: f64,
    /// What the variables that nothing holds gain over their lengths.
    loose_gain: f64,
    /// The variables that nothing holds, and the totals with a part that is not linear.
    faults: f64,
    worst: Option<(f64, Place)>,
    /// The places of the multipliers that act on such variables.
    dropped: Vec<usize>,
}

impl Found {
    fn note(&mut self, share: f64, place: Place) {
        if self.worst.is_none_or(|(worst, _)| share > worst) {
            self.worst = Some((share, place));
        }
    }

    fn merge(mut self, mut other: Self) -> Self {
        self.value += other.value;
        self.magnitude += other.magnitude;
        self.scale += other.scale;
        self.gain += other.gain;
        self.loose_gain += other.loose_gain;
        self.faults += other.faults;
        other.worst.into_iter().for_each(|(share, place)| self.note(share, place));
        self.dropped.append(&mut other.dropped);
        self
    }
}

/// The multiplier, or 0 if it belongs to a limit that is not there; and its term of φ.
#[inline(always)]
fn term<const L: usize>([multiplier, value, low, high]: [Lanes<L>; 4]) -> (Lanes<L>, Lanes<L>) {
    let limit = multiplier.gt(Lanes::ZERO).select(high, low);
    let counts = limit.is_finite() & multiplier.is_finite() & !multiplier.equals(Lanes::ZERO);
    (counts.keep(multiplier), counts.keep(multiplier * (value - limit)))
}

impl Farkas<'_> {
    /// Adds what a variable can take off φ. Returns where that has no limit.
    #[inline(always)]
    fn note_variable<const L: usize>(
        &self,
        [gradient, terms, curvature]: [Lanes<L>; 3],
        [value, low, high]: [Lanes<L>; 3],
        (length, counts): (f64, Mask<L>),
        found: &mut Found,
    ) -> Mask<L> {
        let (force, length) = (gradient.abs(), (high - low).min(Lanes::splat(length)));
        let mut room = gradient.gt(Lanes::ZERO).select(value - low, high - value);
        let mut is_balanced = force.le(terms * self.rigour.shares().0) | room.le(Lanes::ZERO);
        if self.rigour == Rigour::Local {
            let step = force / curvature;
            room = (curvature.gt(Lanes::ZERO) & step.le(length * 0.1)).select(step.min(room), room);
            is_balanced = is_balanced | (force * length).le(Lanes::splat(self.least_gradient));
        }
        let (gain, counts) = (force * room, counts & low.lt(high) & !is_balanced);
        found.gain += (counts & gain.is_finite()).keep(gain).sum();
        found.loose_gain += (counts & !gain.is_finite()).keep(force * length).sum();
        found.faults += (counts & !gain.is_finite()).keep(Lanes::ONE).sum();
        counts & !gain.is_finite()
    }
}

/// A copy's figures are its gradient, the sum of that one's terms, and its curvature. A part's first figure is positive if
/// its total has to be left out.
impl Visitor for Farkas<'_> {
    type Found = Found;
    const ARRAYS: usize = 3;

    fn nothing(&self) -> Found {
        Found::default()
    }

    #[inline(always)]
    fn visit<const L: usize>(&self, mut agents: Agents<'_, L>, found: &mut Found) {
        let (block, family, forms) = (agents.block, agents.block.family, &self.units.forms[agents.family]);
        let (shape, rows) = (&family.shape, family.row_range(block.position..block.position + 1));
        let (variables, copies, parts) = (shape.variables(), shape.copies.len(), shape.parts.len());
        let has_plan = agents.plan.is_some();
        let is_admitted = |output: usize| has_plan && (self.rigour == Rigour::Local || forms[output].degree <= 1);
        for part in 0..parts {
            agents.weights[part] = agents.of_entry(copies + part, &self.prices);
        }
        Lanes::copy(&mut agents.weights[parts..], Lanes::rows(&self.multipliers[rows.clone()]));
        agents.drop_cones();
        for row in 0..shape.rows.len() {
            let (claimed, value) = (agents.weights[parts + row], agents.sweep.values()[shape.row_slots().start + row]);
            let counts = if is_admitted(parts + row) && !shape.rows[row].is_kink { agents.is_real } else { Mask::NONE };
            let (multiplier, share) = term([counts.keep(claimed), value, block.row_low[row], block.row_high[row]]);
            agents.weights[parts + row] = multiplier;
            found.value += share.sum();
            found.magnitude += (!multiplier.equals(Lanes::ZERO)).keep(multiplier * value).abs().sum();
            for lane in (0..L).filter(|&lane| share.0[lane] > 0.0) {
                found.note(share.0[lane], Place::Row { family: agents.family, agent: block.position * L + lane, row });
            }
        }
        agents.differentiate(0.0);

        let arrays = std::mem::take(&mut agents.arrays);
        Lanes::clear(arrays);
        let (pulls, rest) = arrays.split_at_mut(variables);
        let (terms, is_loose) = rest.split_at_mut(variables);
        for (output, &weight) in agents.weights.iter().enumerate() {
            for (at, slope) in agents.slopes(output) {
                let gradient = (!weight.equals(Lanes::ZERO) & block.low[at].lt(block.high[at])).keep(weight * slope);
                pulls[at] += gradient;
                terms[at] += gradient.abs();
            }
        }
        for &cone in &shape.cones {
            let steepness = norm(agents.subgradient(cone).iter().copied());
            found.value -= agents.add_plane(cone, steepness, [pulls, terms]).sum();
        }
        for (at, &name) in self.units.of_variables[agents.family].iter().enumerate() {
            let figures = [pulls[at], terms[at], agents.curvature(at)];
            found.magnitude += (terms[at] * agents.x[at].abs()).sum();
            found.scale += (terms[at] * agents.x[at].abs().min(block.high[at] - block.low[at])).sum();
            if let Some(copy) = at.checked_sub(shape.privates) {
                agents.links[copy][..3].copy_from_slice(&figures);
                is_loose[at] = agents.of_entry(copy, &self.is_loose);
            } else {
                let bounded = [agents.x[at], block.low[at], block.high[at]];
                is_loose[at] =
                    self.note_variable(figures, bounded, (self.lengths[name], agents.is_real), found).keep(Lanes::ONE);
            }
        }
        for output in 0..agents.weights.len() {
            let mut is_out = if is_admitted(output) { Mask::NONE } else { Mask::ALL };
            for (at, slope) in agents.slopes(output) {
                is_out = is_out | is_loose[at].gt(Lanes::ZERO) & !slope.equals(Lanes::ZERO);
            }
            let is_out = is_out & !agents.weights[output].equals(Lanes::ZERO);
            match output.checked_sub(parts) {
                None => agents.links[copies + output][0] = is_out.keep(Lanes::ONE),
                Some(row) => {
                    found.dropped.extend((0..L).filter(|&it| is_out.get(it)).map(|it| rows.start + row * L + it))
                }
            }
        }
    }
}

impl Problem {
    /// Whether it has a linear constraint, or a total with bounds.
    pub fn has_linear_rows(&self) -> bool {
        let mut each = self.families.iter().zip(&self.units().forms);
        let in_agents = each.any(|(family, forms)| {
            family
                .shape
                .rows
                .iter()
                .zip(&forms[family.shape.parts.len()..])
                .any(|(row, form)| !row.is_kink && form.degree <= 1)
        });
        let is_bounded = |entry: &Entry| entry.is_total && (entry.low.is_finite() || entry.high.is_finite());
        self.ranks().anywhere(in_agents) || self.entries.iter().any(is_bounded)
    }

    /// Takes the point's multipliers and prices as λ, less those that spoil the certificate.
    pub fn refute(&self, point: &Point, rigour: Rigour) -> Refutation {
        let mut outcome = Refutation::None;
        let (entries, magnitudes) = self.true_entries(point);
        let (ranks, lengths) = (self.ranks(), self.units().lengths(self, point, &magnitudes));
        let each = self.entries.iter().zip(&point.prices);
        let mut farkas = Farkas {
            units: self.units(),
            lengths: &lengths,
            rigour,
            multipliers: point.multipliers.clone(),
            prices: each.map(|(entry, &price)| if entry.is_total { price } else { 0.0 }).collect(),
            is_loose: vec![0.0; entries.len()],
            least_gradient: 0.0,
        };
        let has_readers = self.groups.iter().any(|group| group.reads_totals);
        for round in 0..MAX_ROUNDS {
            crate::stop::poll();
            let (mut shares, mut links) = (vec![0.0; entries.len()], vec![[0.0; 4]; Segment::count(entries.len())]);
            let pass = |farkas: &Farkas<'_>, of_readers: bool, links: &mut [[f64; 4]]| {
                if !ranks.is_first() {
                    links.fill([0.0; 4]);
                }
                let each =
                    self.pass(farkas, (point, &entries), |at| self.group_of(at).reads_totals == of_readers, links);
                ranks.sum(links.as_flattened_mut());
                each
            };
            // A total's price is the gradient of the rows that read it, plus the multiplier of its bounds.
            let mut each = if has_readers { pass(&farkas, true, &mut links) } else { Vec::new() };
            for (at, entry) in self.entries.iter().enumerate().filter(|(_, entry)| entry.is_total) {
                let of_readers = links[Segment::copies(at).index()][0];
                let (multiplier, share) =
                    term([farkas.prices[at] - of_readers, entries[at], entry.low, entry.high].map(|it| Lanes([it])));
                (farkas.prices[at], shares[at]) = (of_readers + multiplier.sum(), share.sum());
            }
            each.extend(pass(&farkas, false, &mut links));
            let mut found = each.into_iter().fold(Found::default(), Found::merge);
            [found.value, found.magnitude, found.scale, found.gain, found.loose_gain, found.faults] =
                ranks.sum_of([found.value, found.magnitude, found.scale, found.gain, found.loose_gain, found.faults]);
            let [worst] = ranks.largest_of([found.worst.map_or(0.0, |it| it.0)]);
            found.note(worst, Place::Elsewhere);

            let mut is_loose = vec![0.0; entries.len()];
            for (at, entry) in self.entries.iter().enumerate() {
                let [gradient, terms, curvature, _] = links[Segment::copies(at).index()].map(|it| Lanes([it]));
                let bounded = [entries[at], entry.low, entry.high].map(|it| Lanes([it]));
                let counts = (lengths[entry.coupling as usize], Mask::from_fn(|_| !entry.is_total));
                is_loose[at] =
                    f64::from(farkas.note_variable([gradient, terms, curvature], bounded, counts, &mut found).any());
                found.value += shares[at];
                found.magnitude += (farkas.prices[at] * (magnitudes[at] + entry.offset.abs())).abs();
                found.faults += links[Segment::parts(at).index()][0];
                found.note(shares[at], Place::Total(at));
            }
            let holds = found.value > ROUNDING * found.magnitude && found.gain <= rigour.shares().1 * found.value;
            if found.faults == 0.0 && holds {
                return Refutation::Certain(certificate(&found, &shares, &magnitudes, &farkas));
            }
            if round == 0 && found.value > ROUNDING * found.magnitude && found.value > found.gain + found.loose_gain {
                outcome = Refutation::Likely;
            }
            // The first round of a local certificate only learns which gradients are negligible.
            if rigour == Rigour::Local && round == 0 {
                farkas.least_gradient = NEGLIGIBLE_GRADIENT * found.value;
                continue;
            }
            if found.faults == 0.0 || found.value <= 0.0 {
                break;
            }
            found.dropped.iter().for_each(|&place| farkas.multipliers[place] = 0.0);
            for at in (0..entries.len()).filter(|&at| links[Segment::parts(at).index()][0] > 0.0) {
                (farkas.prices[at], is_loose[at]) = (0.0, 1.0);
            }
            farkas.is_loose = is_loose;
        }
        outcome
    }
}

fn certificate(found: &Found, shares: &[f64], magnitudes: &[f64], farkas: &Farkas<'_>) -> Certificate {
    let (largest, worst) = found.worst.unwrap_or((0.0, Place::Elsewhere));
    let mut totals: Vec<usize> = (0..shares.len()).filter(|&at| shares[at] > 1e-2 * largest).collect();
    totals.sort_by(|&a, &b| shares[b].total_cmp(&shares[a]));
    let totals = totals.into_iter().map(|at| (at, shares[at] / farkas.prices[at].abs())).collect();
    let weights = farkas.prices.iter().zip(magnitudes).map(|(price, magnitude)| price.abs() * magnitude).zip(0..);
    let partner =
        weights.filter(|(weight, _)| *weight > 1e-2 * largest).max_by(|a, b| a.0.total_cmp(&b.0)).map(|it| it.1);
    Certificate { worst, totals, partner, margin: (found.value - found.gain) / found.scale, rigour: farkas.rigour }
}
