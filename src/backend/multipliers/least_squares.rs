//! Finds multipliers that cancel a gradient, as far as its variables are free to move: sparse least squares.

use std::ops::Range;

/// Each round adds the variables that the last one left pulling away from their bounds.
const ROUNDS: usize = 3;
const MAX_STEPS: usize = 100;
/// The steps end when the squared residual is this share of the first, or a step gains that share of what is left.
const SETTLED: f64 = 1e-12;
const SLOW: f64 = 3e-3;
/// An equation gives a multiplier only if its slope has this share of the equation's squared length.
const SAFE_PIVOT: f64 = 1e-2;

/// Which ways a variable can move. Its gradient must not point against either.
#[derive(Clone, Copy, Default)]
pub(super) struct Freedom {
    pub can_fall: bool,
    pub can_rise: bool,
}

/// One equation for each variable: its gradient, plus each multiplier times its slope, is 0.
#[derive(Default)]
pub(super) struct Balance {
    /// By equation.
    pub freedoms: Vec<Freedom>,
    /// (equation, slope), for one multiplier after another, each sorted.
    terms: Vec<(usize, f64)>,
    columns: Vec<Range<usize>>,
}

/// The multipliers so far, and by equation what is left of the gradient.
#[derive(Clone)]
struct Guess {
    multipliers: Vec<f64>,
    left: Vec<f64>,
}

impl Balance {
    pub fn add_multiplier(&mut self, terms: impl Iterator<Item = (usize, f64)>) {
        let first = self.terms.len();
        self.terms.extend(terms.filter(|&(_, slope)| slope.is_normal()));
        self.terms[first..].sort_unstable_by_key(|&(equation, _)| equation);
        self.columns.push(first..self.terms.len());
    }

    pub fn solve(&self, gradient: Vec<f64>) -> Vec<f64> {
        let mut squares = vec![0.0; gradient.len()];
        self.terms.iter().for_each(|&(equation, slope)| squares[equation] += slope * slope);
        // By equation: what scales it to length 1, squared; or 0 while a bound takes its gradient.
        let mut weights = vec![0.0; gradient.len()];
        let mut is_known = vec![false; self.columns.len()];
        let mut guess = Guess { multipliers: vec![0.0; self.columns.len()], left: gradient };
        let mut enough = 0.0_f64;
        for round in 0..ROUNDS {
            let before = weighted_square(&guess.left, &weights);
            for (at, &Freedom { can_fall, can_rise }) in self.freedoms.iter().enumerate() {
                let is_pulled = round > 0 && if guess.left[at] > 0.0 { can_fall } else { can_rise };
                if squares[at].is_normal() && (is_pulled || (can_fall && can_rise)) {
                    weights[at] = squares[at].recip();
                }
            }
            let residual = weighted_square(&guess.left, &weights);
            enough = enough.max(SETTLED * residual);
            if residual > enough.max(2.0 * before) {
                let substituted = self.substitute(guess.clone(), &weights, &mut is_known);
                if weighted_square(&substituted.left, &weights) < residual {
                    guess = substituted;
                }
                self.descend(&mut guess, &weights, enough);
            }
        }
        guess.multipliers
    }

    fn column(&self, multiplier: usize) -> &[(usize, f64)] {
        &self.terms[self.columns[multiplier].clone()]
    }

    /// Solves each equation that has one unknown left. That unravels chains, such as dynamics, on which descent is slow.
    fn substitute(&self, mut guess: Guess, weights: &[f64], is_known: &mut [bool]) -> Guess {
        // By equation: how many unknowns it has, and the sum of their numbers.
        let mut unknowns = vec![(0_usize, 0_usize); weights.len()];
        for multiplier in (0..self.columns.len()).filter(|&multiplier| !is_known[multiplier]) {
            for &(equation, _) in self.column(multiplier) {
                unknowns[equation] = (unknowns[equation].0 + 1, unknowns[equation].1 + multiplier);
            }
        }
        let mut ready: Vec<usize> = (0..weights.len()).filter(|&equation| unknowns[equation].0 == 1).collect();
        while let Some(equation) = ready.pop() {
            let (1, multiplier) = unknowns[equation] else { continue };
            let column = self.column(multiplier);
            let pivot = column.binary_search_by_key(&equation, |term| term.0).ok();
            let Some(slope) =
                pivot.map(|at| column[at].1).filter(|slope| slope * slope * weights[equation] >= SAFE_PIVOT)
            else {
                continue;
            };
            let change = -guess.left[equation] / slope;
            guess.multipliers[multiplier] += change;
            is_known[multiplier] = true;
            for &(other, slope) in column {
                guess.left[other] += slope * change;
                unknowns[other] = (unknowns[other].0 - 1, unknowns[other].1 - multiplier);
                ready.extend((unknowns[other].0 == 1).then_some(other));
            }
        }
        guess
    }

    /// Conjugate gradients on the normal equations, preconditioned by their diagonal.
    fn descend(&self, guess: &mut Guess, weights: &[f64], enough: f64) {
        let columns = || (0..self.columns.len()).map(|multiplier| self.column(multiplier));
        let diagonal = columns().map(|terms| terms.iter().map(|&(at, slope)| weights[at] * slope * slope).sum::<f64>());
        let scales: Vec<f64> = diagonal.map(|square| if square.is_normal() { square.recip() } else { 0.0 }).collect();
        let (mut direction, mut descent) = (vec![0.0; scales.len()], vec![0.0; scales.len()]);
        let (mut change, mut before) = (vec![0.0; weights.len()], f64::INFINITY);
        let mut residual = weighted_square(&guess.left, weights);
        for _ in 0..if residual > enough { MAX_STEPS } else { 0 } {
            for (descent, terms) in descent.iter_mut().zip(columns()) {
                *descent = -terms.iter().map(|&(at, slope)| weights[at] * slope * guess.left[at]).sum::<f64>();
            }
            let now = weighted_square(&descent, &scales);
            change.fill(0.0);
            for (multiplier, terms) in columns().enumerate() {
                direction[multiplier] = scales[multiplier] * descent[multiplier] + now / before * direction[multiplier];
                terms.iter().for_each(|&(at, slope)| change[at] += slope * direction[multiplier]);
            }
            let step = now / weighted_square(&change, weights);
            if !step.is_normal() {
                return;
            }
            guess.multipliers.iter_mut().zip(&direction).for_each(|(multiplier, by)| *multiplier += step * by);
            guess.left.iter_mut().zip(&change).for_each(|(left, by)| *left += step * by);
            (before, residual) = (now, residual - step * now);
            if residual <= enough || step * now < SLOW * residual {
                return;
            }
        }
    }
}

fn weighted_square(numbers: &[f64], weights: &[f64]) -> f64 {
    numbers.iter().zip(weights).map(|(number, weight)| weight * number * number).sum()
}
