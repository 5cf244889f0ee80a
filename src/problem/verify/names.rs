//! Stationarity is judged for each declared name, since its entries share a unit and those of two names need not.

use bytemuck::{Pod, Zeroable};

use super::at_most_one;
use crate::problem::{Point, Problem};
use crate::simd::{Beside, Lanes, Mask};

/// A name whose entries are all smaller than this share of its span counts as being at 0.
const NEGLIGIBLE: f64 = 1e-11;

/// The names are the couplings, and then each agent's `var`s.
pub(super) struct Names {
    /// By family and variable.
    pub of_variables: Vec<Vec<usize>>,
    /// (declaration, var) for each name after the couplings.
    vars: Vec<(usize, usize)>,
    /// The variables of each name; none for a total.
    counts: Vec<f64>,
    /// The width of a name's bounds, or 1 if it has none.
    spans: Vec<f64>,
}

/// How far the variables of one name are from stationary. Each figure is the largest over them.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Balance {
    /// The Lagrangian's gradient, less what a bound can take.
    pub residual: f64,
    /// The sum of the sizes of the gradient's terms.
    pub terms: f64,
    /// The gradient, where it is finite.
    pub gradient: f64,
    /// What moving to the bound that the gradient points to would gain.
    pub gain: f64,
}

/// A [`Balance`] in each lane.
pub(super) struct Balances<const L: usize>([Lanes<L>; 4]);

impl<const L: usize> Balances<L> {
    pub const NONE: Self = Self([Lanes::ZERO; 4]);

    /// Takes in a variable, where it counts and is not fixed.
    #[inline(always)]
    pub fn note(
        &mut self,
        counts: Mask<L>,
        gradient: Lanes<L>,
        terms: Lanes<L>,
        [value, low, high]: [Lanes<L>; 3],
        length: f64,
    ) {
        let (room, size) = (gradient.gt(Lanes::ZERO).select(value - low, high - value), gradient.abs());
        let (is_number, infinite) = (size.ge(Lanes::ZERO), Lanes::splat(f64::INFINITY));
        let moves = !(size.equals(Lanes::ZERO) | room.le(Lanes::ZERO));
        let residual = is_number.select(moves.keep(size * at_most_one(room / length)), infinite);
        let gain = is_number.select(moves.keep(size * room), infinite);
        let figures = [residual, terms.is_finite().keep(terms), size.is_finite().keep(size), gain];
        for (most, figure) in self.0.iter_mut().beside(figures) {
            *most = (counts & low.lt(high) & figure.gt(*most)).select(figure, *most);
        }
    }

    #[inline(always)]
    pub fn worst(&self) -> Balance {
        let [residual, terms, gradient, gain] = self.0.map(|lanes| lanes.0.into_iter().fold(0.0, f64::max));
        Balance { residual, terms, gradient, gain }
    }
}

impl Balance {
    #[inline]
    pub fn merge(&mut self, other: &Self) {
        self.residual = self.residual.max(other.residual);
        self.terms = self.terms.max(other.terms);
        self.gradient = self.gradient.max(other.gradient);
        self.gain = self.gain.max(other.gain);
    }
}

impl Names {
    pub fn new(problem: &Problem) -> Self {
        let program = &problem.context.program;
        let (couplings, mut vars, mut firsts) = (program.couplings.len(), Vec::new(), Vec::new());
        for (at, members) in problem.declarations.iter().enumerate() {
            firsts.push(couplings + vars.len());
            vars.extend((0..members.agent(program).vars.len()).map(|var| (at, var)));
        }
        let (mut counts, mut spans) = (vec![0.0; couplings + vars.len()], vec![0.0_f64; couplings + vars.len()]);
        let mut widen =
            |name: usize, width: f64| spans[name] = spans[name].max(if width.is_finite() { width } else { 0.0 });
        for entry in &problem.entries {
            counts[entry.coupling as usize] += f64::from(!entry.is_total);
            widen(entry.coupling as usize, entry.high - entry.low);
        }
        let of_variables = problem.families.iter().map(|family| {
            let sizes = family.shape.var_sizes.iter().enumerate();
            let privates = sizes.flat_map(|(var, &size)| std::iter::repeat_n(firsts[family.declaration] + var, size));
            let mut names: Vec<usize> = privates.collect();
            let (low, high) = (family.low.numbers(0), family.high.numbers(0));
            for (variable, &name) in names.iter().enumerate() {
                counts[name] += family.agents.len() as f64;
                widen(name, high[variable * family.lanes] - low[variable * family.lanes]);
            }
            names.extend(family.shape.copies.iter().map(|&coupling| coupling as usize));
            names
        });
        let of_variables = of_variables.collect();
        problem.ranks().sum(&mut counts[couplings..]);
        problem.ranks().largest(&mut spans);
        Self {
            of_variables,
            vars,
            counts,
            spans: spans.iter().map(|&span| if span > 0.0 { span } else { 1.0 }).collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.counts.len()
    }

    pub fn text(&self, problem: &Problem, name: usize) -> String {
        let program = &problem.context.program;
        match name.checked_sub(program.couplings.len()) {
            None => program.couplings[name].array.name.clone(),
            Some(var) => {
                let agent = problem.declarations[self.vars[var].0].agent(program);
                format!("{}.{}", agent.name, agent.vars[self.vars[var].1].name)
            }
        }
    }

    /// The largest value of each name, and at least `least`.
    pub fn sizes(&self, problem: &Problem, point: &Point, of_entries: &[f64], least: &[f64]) -> Vec<f64> {
        let mut sizes = least.to_vec();
        for (entry, &size) in problem.entries.iter().zip(of_entries) {
            sizes[entry.coupling as usize] = sizes[entry.coupling as usize].max(size);
        }
        for (family, names) in
            problem.families.iter().zip(&self.of_variables).filter(|(family, _)| family.shape.privates > 0)
        {
            for block in 0..family.blocks {
                let rows = point.variables[family.variable_range(block..block + 1)].chunks(family.lanes);
                for (row, &name) in rows.zip(&names[..family.shape.privates]) {
                    let real = &row[..family.agents_in(block)];
                    sizes[name] = real
                        .iter()
                        .fold(sizes[name], |size, value| if value.abs() > size { value.abs() } else { size });
                }
            }
        }
        problem.ranks().largest(&mut sizes);
        sizes
    }

    /// The distance from a bound within which its multiplier still counts in part.
    pub fn length(&self, name: usize, size: f64) -> f64 {
        size.max(NEGLIGIBLE * self.spans[name].min(1.0))
    }

    /// How far a name's variables may have to move. Values near a start of 0 do not tell, so then its span does.
    pub fn reach(&self, name: usize, size: f64, start_size: f64) -> f64 {
        if start_size > 0.0 { size } else { size.max(self.spans[name]) }
    }

    /// The mean over all variables of a figure of their names.
    pub fn mean(&self, figure: impl Fn(usize) -> f64) -> f64 {
        let sum: f64 =
            (0..self.len()).filter(|&name| self.counts[name] > 0.0).map(|name| self.counts[name] * figure(name)).sum();
        sum / self.counts.iter().sum::<f64>().max(1.0)
    }
}
