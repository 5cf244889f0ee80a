//! Paige and Saunders, "Solution of sparse indefinite systems of linear equations", for a matrix too large to factor.

const MAX_ITERATIONS: usize = 2000;
/// The relative residual at which to stop.
const CONVERGED: f64 = 1e-8;

/// Replaces `side` by the solution. `multiply` sets its second argument to the symmetric matrix times the first.
/// `scales` is the inverse of a positive diagonal preconditioner; an unknown whose scale is 0 stays 0.
pub(crate) fn minres(mut multiply: impl FnMut(&[f64], &mut [f64]), scales: &[f64], side: &mut [f64]) {
    let zeros = || vec![0.0; scales.len()];
    let norm = |vector: &[f64]| vector.iter().zip(scales).map(|(it, scale)| it * it * scale).sum::<f64>().sqrt();
    // The Lanczos vectors before preconditioning, and the search directions: each the last two.
    let (mut lanczos, mut directions) = ([zeros(), side.to_vec()], [zeros(), zeros()]);
    let (mut basis, mut product) = (zeros(), zeros());
    let (first, mut old_beta) = (norm(side), 1.0);
    let (mut beta, mut residual) = (first, first);
    let (mut cosine, mut sine, mut below, mut epsilon) = (-1.0, 0.0, 0.0, 0.0);
    side.fill(0.0);
    for _ in 0..MAX_ITERATIONS {
        crate::stop::poll();
        if !(residual > CONVERGED * first && beta > 0.0) {
            return;
        }
        basis.iter_mut().zip(&lanczos[1]).zip(scales).for_each(|((basis, it), scale)| *basis = it * scale / beta);
        multiply(&basis, &mut product);
        let alpha: f64 = basis.iter().zip(&product).map(|(a, b)| a * b).sum();
        let [older, newer] = &mut lanczos;
        for ((older, newer), product) in older.iter_mut().zip(&*newer).zip(&product) {
            *older = product - alpha / beta * newer - beta / old_beta * *older;
        }
        lanczos.swap(0, 1);
        (old_beta, beta) = (beta, norm(&lanczos[1]));

        // A Givens rotation extends the QR factors of the tridiagonal matrix.
        let (old_epsilon, delta, diagonal) = (epsilon, cosine * below + sine * alpha, sine * below - cosine * alpha);
        (epsilon, below) = (sine * beta, -cosine * beta);
        let gamma = diagonal.hypot(beta).max(f64::MIN_POSITIVE);
        (cosine, sine) = (diagonal / gamma, beta / gamma);
        let [older, newer] = &mut directions;
        for (((older, newer), basis), solution) in older.iter_mut().zip(&*newer).zip(&basis).zip(&mut *side) {
            *older = (basis - old_epsilon * *older - delta * newer) / gamma;
            *solution += cosine * residual * *older;
        }
        directions.swap(0, 1);
        residual *= sine;
    }
}
