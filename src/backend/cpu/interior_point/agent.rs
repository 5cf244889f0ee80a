//! A block of agents, with its augmented Lagrangian terms, as the interior-point method sees it.

use super::InteriorPoint;
use crate::interior::{Gradients, Nlp, forget_fixed};
use crate::linalg::subtract_symmetric;
use crate::problem::{Block, Derivatives, Order, Scratch, Shape, Sweep};
use crate::simd::{Lanes, in_lanes};

/// What is added to the cost: `y (u - prox_centre) + rho/2 (u - prox_centre)²` by link.
#[derive(Clone, Copy)]
pub(super) struct Augmentation<'a, const L: usize> {
    pub prox_centre: &'a [Lanes<L>],
    pub y: &'a [Lanes<L>],
    pub rho: &'a [Lanes<L>],
}

pub(super) struct Agents<'a, const L: usize> {
    plan: &'a InteriorPoint,
    block: Block<'a, L>,
    shape: &'a Shape,
    derivatives: &'a Derivatives,
    augmentation: Augmentation<'a, L>,
    pub sweep: Sweep<'a, L>,
    /// The derivatives. The Hessian includes those terms, but for the outer products of the parts' gradients.
    work: &'a mut [Lanes<L>],
    factor: &'a mut [Lanes<L>],
    /// One number for each unknown of the Newton matrix.
    extended: &'a mut [Lanes<L>],
}

impl<'a, const L: usize> Agents<'a, L> {
    pub fn new(
        plan: &'a InteriorPoint,
        block: Block<'a, L>,
        augmentation: Augmentation<'a, L>,
        for_sweep: &'a mut Scratch,
        mut memory: &'a mut [Lanes<L>],
    ) -> Self {
        let family = block.family;
        let derivatives = family.derivatives(Order::Full).expect("a family with a plan has derivatives");
        let sizes = [derivatives.work(), plan.structure.stored(), plan.structure.size()];
        let [work, factor, extended] = sizes.map(|size| memory.split_off_mut(..size).unwrap_or_default());
        let sweep = Sweep::new(family, block.position, for_sweep);
        Self { plan, block, shape: &family.shape, derivatives, augmentation, sweep, work, factor, extended }
    }

    #[inline(always)]
    fn part_rho(&self, part: usize) -> Lanes<L> {
        self.augmentation.rho[self.shape.copies.len() + part]
    }

    /// The derivative of a link's terms by its value: y + ρ (u - prox_centre).
    #[inline(always)]
    fn y_estimate(&self, link: usize, values: &[Lanes<L>]) -> Lanes<L> {
        self.augmentation.y[link]
            + self.augmentation.rho[link] * (values[self.shape.privates + link] - self.augmentation.prox_centre[link])
    }

    #[inline(always)]
    fn gather_gradients(&mut self, gradients: &mut Gradients<'_, L>) {
        let (shape, derivatives, values) = (self.shape, self.derivatives, self.sweep.values());
        gradients.lagrangian.copy_from_slice(self.sweep.last_gradient());
        gradients.cost.fill(Lanes::ZERO);
        for (variable, source) in derivatives.of_output(shape.parts.len() + shape.rows.len()) {
            gradients.cost[variable] = self.work[source];
        }
        for copy in 0..shape.copies.len() {
            let (variable, y_estimate) = (shape.privates + copy, self.y_estimate(copy, values));
            gradients.cost[variable] += y_estimate;
            gradients.lagrangian[variable] += y_estimate;
            self.work[self.plan.curvatures[variable] as usize] += self.augmentation.rho[copy];
        }
        for (curvature, &source) in gradients.hessian.iter_mut().zip(&self.plan.curvatures) {
            *curvature = self.work[source as usize];
        }
        let mut long_parts = self.plan.long_parts.iter().peekable();
        for part in 0..shape.parts.len() {
            let y_estimate = self.y_estimate(shape.copies.len() + part, values);
            let rho = if long_parts.next_if_eq(&&part).is_some() { Lanes::ZERO } else { self.part_rho(part) };
            for (variable, source) in derivatives.of_output(part) {
                gradients.cost[variable] += y_estimate * self.work[source];
                gradients.hessian[variable] += rho * self.work[source] * self.work[source];
            }
        }
    }
}

impl<const L: usize> Nlp<L> for Agents<'_, L> {
    fn evaluate(&mut self, x: &[Lanes<L>], rows: &mut [Lanes<L>]) -> Lanes<L> {
        crate::stop::poll();
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                let (values, augmentation) = (self.sweep.evaluate(x), self.augmentation);
                rows.copy_from_slice(&values[self.shape.row_slots()]);
                let mut cost = values[self.shape.cost_slot()];
                for (link, &value) in values[self.shape.link_slots()].iter().enumerate() {
                    let gap = value - augmentation.prox_centre[link];
                    cost += gap * (augmentation.y[link] + augmentation.rho[link] * gap * 0.5);
                }
                cost
            },
        )
    }

    fn differentiate(&mut self, multipliers: &[Lanes<L>], gradients: &mut Gradients<'_, L>) {
        crate::stop::poll();
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                let (shape, augmentation) = (self.shape, self.augmentation);
                let (values, seeds) = self.sweep.seed();
                for slot in shape.part_slots() {
                    let link = slot - shape.privates;
                    seeds[slot] =
                        augmentation.y[link] + augmentation.rho[link] * (values[slot] - augmentation.prox_centre[link]);
                }
                seeds[shape.row_slots()].copy_from_slice(multipliers);
                seeds[shape.cost_slot()] = Lanes::ONE;
                self.sweep.differentiate(self.derivatives, self.work);
                forget_fixed(self.block, self.derivatives, self.work);
                self.gather_gradients(gradients);
            },
        );
    }

    fn row_squares(&mut self, weights: &[Lanes<L>], sums: &mut [Lanes<L>]) {
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                for (row, total) in sums.iter_mut().enumerate() {
                    let mut sum = Lanes::ZERO;
                    for (variable, source) in self.derivatives.of_output(self.shape.parts.len() + row) {
                        sum += self.work[source] * self.work[source] * weights[variable];
                    }
                    *total = sum;
                }
            },
        );
    }

    fn column_squares(&mut self, weights: &[Lanes<L>], sums: &mut [Lanes<L>]) {
        sums.fill(Lanes::ZERO);
        for (row, &weight) in weights.iter().enumerate() {
            for (variable, source) in self.derivatives.of_output(self.shape.parts.len() + row) {
                sums[variable] += self.work[source] * self.work[source] * weight;
            }
        }
    }

    fn factor(&mut self, diagonal: &[Lanes<L>]) -> Lanes<L> {
        let structure = &self.plan.structure;
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                self.factor.fill(Lanes::ZERO);
                for &[place, source] in &self.plan.copied {
                    self.factor[place as usize] = self.work[source as usize];
                }
                for &[place, part, a, b] in &self.plan.folded {
                    let product = self.part_rho(part as usize) * self.work[a as usize] * self.work[b as usize];
                    self.factor[place as usize] += product;
                }
                for (&place, &added) in structure.diagonal.iter().zip(diagonal) {
                    self.factor[place as usize] += added;
                }
                for (&place, &part) in structure.diagonal[diagonal.len()..].iter().zip(&self.plan.long_parts) {
                    self.factor[place as usize] = -Lanes::ONE / self.part_rho(part).abs();
                }
            },
        );
        structure.factor(self.factor, self.extended) - (structure.size() - self.shape.variables()) as f64
    }

    fn solve(&mut self, side: &mut [Lanes<L>]) {
        if self.plan.long_parts.is_empty() {
            return self.plan.structure.solve(self.factor, side);
        }
        self.extended[..side.len()].copy_from_slice(side);
        self.extended[side.len()..].fill(Lanes::ZERO);
        self.plan.structure.solve(self.factor, self.extended);
        side.copy_from_slice(&self.extended[..side.len()]);
    }

    fn subtract_product(&mut self, vector: &[Lanes<L>], from: &mut [Lanes<L>]) {
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                let (shape, derivatives) = (self.shape, self.derivatives);
                subtract_symmetric(&derivatives.hessian_places, &self.work[derivatives.hessian()], vector, from);
                for output in 0..shape.parts.len() + shape.rows.len() {
                    let mut change = Lanes::ZERO;
                    for (variable, source) in derivatives.of_output(output) {
                        change += self.work[source] * vector[variable];
                    }
                    let weight = match output.checked_sub(shape.parts.len()) {
                        None => change * self.part_rho(output),
                        Some(row) => {
                            from[shape.variables() + row] -= change;
                            vector[shape.variables() + row]
                        }
                    };
                    for (variable, source) in derivatives.of_output(output) {
                        from[variable] -= self.work[source] * weight;
                    }
                }
            },
        );
    }
}
