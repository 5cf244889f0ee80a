//! Sums over segments, in one pass through memory.
//!
//! When many agents use an entry, a whole row of links belongs to it. Such rows are added lane by lane into a few
//! partial sums for each stretch of links. Only the links of the other rows are fetched one by one.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::CHUNK;
use super::anderson::Anderson;
use crate::backend::MEMORY;
use crate::lists::Lists;
use crate::problem::{Links, Segment, split};
use crate::simd::{Lanes, WIDE, vectorised};
use crate::spread::Spread;

type Row = Lanes<WIDE>;
/// A history, and the weights of its columns.
pub(super) type Mix<'a> = (&'a mut Anderson, &'a [f64; MEMORY]);

/// Stands for the segment of a row whose links have several.
pub(super) const MIXED: Segment = Segment::PADDING;
/// The links that share their partial sums.
const STRETCH: usize = 4 * CHUNK;

pub(super) struct Segments {
    /// By row of links: the segment of all of them, or [`MIXED`].
    pub of_rows: Vec<Segment>,
    /// By row: its partial sum, among those of its stretch.
    slots: Vec<u16>,
    /// Where each stretch's partial sums start, and the last one's end.
    firsts: Vec<usize>,
    partials: Vec<f64>,
    /// By segment: its partial sums, and its links in mixed rows.
    whole: Lists,
    loose: Lists,
}

impl Segments {
    pub fn new(links: &Links) -> Self {
        let rows = links.segments.as_chunks::<WIDE>().0;
        let of_rows: Vec<Segment> =
            rows.par_iter().spread().map(|row| if *row == [row[0]; WIDE] { row[0] } else { MIXED }).collect();
        let (mut slots, mut firsts, mut of_partials) = (Vec::with_capacity(rows.len()), vec![0], Vec::new());
        let mut known = FxHashMap::default();
        for stretch in of_rows.chunks(STRETCH / WIDE) {
            let first = of_partials.len();
            slots.extend(stretch.iter().map(|&segment| match segment {
                MIXED => 0,
                _ => *known.entry(segment).or_insert_with(|| {
                    of_partials.push(segment.number());
                    (of_partials.len() - 1 - first) as u16
                }),
            }));
            known.clear();
            firsts.push(of_partials.len());
        }
        let mixed = of_rows.iter().enumerate().filter(|(_, segment)| **segment == MIXED);
        let loose = mixed.flat_map(|(row, _)| rows[row].into_iter().zip((row * WIDE) as u32..));
        let loose = loose.filter(|&(segment, _)| segment != Segment::PADDING);
        let count = links.members.len();
        Self {
            whole: Lists::gather(count, of_partials.iter().copied().zip(0..)),
            loose: Lists::gather(count, loose.map(|(segment, link)| (segment.number(), link))),
            partials: vec![0.0; of_partials.len()],
            of_rows,
            slots,
            firsts,
        }
    }

    /// Forms the partial sums: of `ρ v` for copies, and of the v for parts. A `mix` is applied to v just before.
    pub fn sum_rows(&mut self, v: &mut [f64], rho: &[f64], mix: Option<Mix<'_>>) {
        let partials = split(&mut self.partials, self.firsts.windows(2).map(|ends| ends[0]..ends[1]));
        let (mut histories, weights) = mix.map_or((Vec::new(), &[0.0; MEMORY]), |(anderson, weights)| {
            (anderson.stretches(STRETCH).into_iter().map(Some).collect(), weights)
        });
        histories.resize_with(partials.len(), || None);
        let (of_rows, slots) = (self.of_rows.par_chunks(STRETCH / WIDE), self.slots.par_chunks(STRETCH / WIDE));
        let links = (v.par_chunks_mut(STRETCH), rho.par_chunks(STRETCH));
        let each = (links, of_rows, slots, partials, histories).into_par_iter();
        each.spread().for_each_init(Vec::new, |sums, ((v, rho), of_rows, slots, partials, history)| {
            if let Some(history) = history {
                history.mix(v, weights);
            }
            if partials.is_empty() {
                return;
            }
            sums.clear();
            sums.resize(partials.len(), Row::ZERO);
            let (v, rho, sums) = (Row::rows(v), Row::rows(rho), &mut sums[..]);
            vectorised(
                #[inline(always)]
                || {
                    for (row, (&segment, &slot)) in of_rows.iter().zip(slots).enumerate() {
                        if !segment.is_part() {
                            sums[slot as usize] += rho[row] * v[row];
                        } else if segment != MIXED {
                            sums[slot as usize] += v[row];
                        }
                    }
                },
            );
            partials.iter_mut().zip(sums).for_each(|(partial, sum)| *partial = sum.sum());
        });
    }

    /// Forms the partial sums of ρ for copies, and of 1/ρ for parts.
    pub fn sum_penalties(&mut self, rho: &[f64]) {
        let partials = split(&mut self.partials, self.firsts.windows(2).map(|ends| ends[0]..ends[1]));
        let (of_rows, slots, rho) = (&self.of_rows, &self.slots, Row::rows(rho));
        partials.into_par_iter().enumerate().spread().for_each(|(stretch, partials)| {
            partials.fill(0.0);
            let rows = stretch * STRETCH / WIDE..rho.len().min((stretch + 1) * STRETCH / WIDE);
            for row in rows.filter(|&row| of_rows[row] != MIXED) {
                let terms = if of_rows[row].is_part() { Row::ONE / rho[row] } else { rho[row] };
                partials[slots[row] as usize] += terms.sum();
            }
        });
    }

    /// A segment's partial sums, plus `term` of each of its other links.
    #[inline(always)]
    pub fn sum(&self, segment: Segment, term: impl Fn(usize) -> f64 + Sync) -> f64 {
        let loose = Links::sum_over(self.loose.get(segment.index()), term);
        match self.whole.get(segment.index()) {
            [] => loose,
            whole => loose + Links::sum_over(whole, |partial| self.partials[partial]),
        }
    }
}
