//! The iterations of a solve, in bounded memory.

use crate::progress::Progress;

/// Several for each pixel of a plot.
const MAX_KEPT: usize = 8192;

#[derive(Default)]
pub(crate) struct History {
    /// Every iteration at first, and ever fewer as the solve goes on. The latest is always there.
    pub kept: Vec<Progress>,
    /// The time in the method's own iterations, and in the finish. Both include their checks.
    pub seconds: [f64; 2],
    halvings: u32,
}

impl History {
    pub fn record(&mut self, progress: &Progress) {
        let before = self.kept.last().map_or(0.0, |last| last.seconds);
        self.seconds[usize::from(progress.finishing)] += progress.seconds - before;
        let is_due = |it: &Progress, halvings: u32| it.iteration.saturating_sub(1).is_multiple_of(1 << halvings);
        let is_rare = |it: &Progress| it.objective.is_some() || it.finishing;
        self.kept.pop_if(|last| !is_due(last, self.halvings) && !is_rare(last));
        if self.kept.len() >= MAX_KEPT {
            self.halvings += 1;
            let keeps_rare = self.kept.iter().filter(|it| is_rare(it)).count() < MAX_KEPT / 4;
            self.kept.retain(|it| is_due(it, self.halvings.min(30)) || (keeps_rare && is_rare(it)));
            self.halvings = self.halvings.min(30);
        }
        self.kept.push(progress.clone());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_solve_keeps_its_ends_and_its_checks() {
        let mut history = History::default();
        for iteration in 1..=100_002 {
            let objective = (iteration == 778).then_some(1.0);
            history.record(&Progress { iteration, seconds: iteration as f64, objective, ..Progress::default() });
        }
        let kept: Vec<usize> = history.kept.iter().map(|it| it.iteration).collect();
        assert!((MAX_KEPT / 2..=MAX_KEPT).contains(&kept.len()));
        assert!([1, 778, 100_002].iter().all(|iteration| kept.contains(iteration)));
        assert_eq!(history.seconds, [100_002.0, 0.0]);
    }
}
