//! Type-I Anderson acceleration with Powell's regularisation and restarts: (36) to (39) of Tang and Daoutidis.

use nalgebra::DVector;

type Vector = DVector<f64>;

/// The estimate `H⁻¹ = I + Σ left rightᵀ` of the inverse Jacobian of `h(w) = w - step(w)`. It is never formed.
pub(crate) struct Secants {
    memory: usize,
    /// η_θ and η_w.
    regularisation: f64,
    independence: f64,
    pairs: Vec<Pair>,
}

struct Pair {
    /// The change of w, made orthogonal to the earlier ones.
    orthogonal: Vector,
    left: Vector,
    right: Vector,
}

impl Secants {
    pub fn new(memory: usize, regularisation: f64, independence: f64) -> Self {
        Self { memory, regularisation, independence, pairs: Vec::new() }
    }

    pub fn forget(&mut self) {
        self.pairs.clear();
    }

    /// `H⁻¹ vector`.
    pub fn solve(&self, vector: &Vector) -> Vector {
        self.pairs.iter().fold(vector.clone(), |sum, pair| sum + &pair.left * pair.right.dot(vector))
    }

    /// Takes in that h changed by `of_h` where w changed by `of_w`.
    pub fn learn(&mut self, of_w: &Vector, of_h: &Vector) {
        let earlier = self.pairs.iter().map(|pair| &pair.orthogonal);
        let mut orthogonal = earlier.fold(of_w.clone(), |rest, it| rest - it * (it.dot(of_w) / it.norm_squared()));
        if self.pairs.len() >= self.memory || orthogonal.norm() < self.independence * of_w.norm() {
            self.forget();
            orthogonal.copy_from(of_w);
        }
        let ratio = orthogonal.dot(&self.solve(of_h)) / orthogonal.norm_squared();
        let theta = match ratio.abs() < self.regularisation {
            true => (self.regularisation.copysign(ratio) - ratio) / (1.0 - ratio),
            false => 0.0,
        };
        let image = self.solve(&(of_h * (1.0 - theta) + of_w * theta));
        let left = (of_w - &image) / orthogonal.dot(&image);
        let right =
            self.pairs.iter().fold(orthogonal.clone(), |sum, pair| sum + &pair.right * pair.left.dot(&orthogonal));
        if left.norm().is_finite() {
            self.pairs.push(Pair { orthogonal, left, right });
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;

    #[test]
    fn a_full_memory_inverts_a_linear_map() {
        let jacobian = DMatrix::from_row_slice(3, 3, &[2.0, 0.5, 0.0, -0.3, 1.0, 0.2, 0.1, 0.0, 0.7]);
        let mut secants = Secants::new(3, 1e-3, 1e-3);
        for change in [[1.0, 0.0, 1.0], [0.5, 2.0, 0.0], [0.0, 1.0, -1.0]].map(|it| Vector::from_row_slice(&it)) {
            secants.learn(&change, &(&jacobian * &change));
        }
        let vector = Vector::from_row_slice(&[0.3, -1.0, 2.0]);
        assert!((secants.solve(&(&jacobian * &vector)) - vector).norm() < 1e-12);
    }
}
