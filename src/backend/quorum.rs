//! The coordinator's rule in asynchronous ADMM: go on once S answers are in, unless a missing one is too late.

pub(crate) struct Quorum {
    /// S and τ.
    answers: usize,
    delay: usize,
    /// By worker: the coordinator's iterations since its last answer was used.
    ages: Vec<usize>,
    has_answered: Vec<bool>,
    received: usize,
    /// The workers that may not be passed over once more, and have not answered.
    overdue: usize,
}

impl Quorum {
    /// With `answers = workers` or `delay = 1`, this is the synchronous rule.
    pub fn new(workers: usize, answers: usize, delay: usize) -> Self {
        let (ages, has_answered) = (vec![0; workers], vec![false; workers]);
        let overdue = if delay <= 1 { workers } else { 0 };
        Self { answers: answers.min(workers), delay, ages, has_answered, received: 0, overdue }
    }

    pub fn receive(&mut self, worker: usize) {
        if !std::mem::replace(&mut self.has_answered[worker], true) {
            self.received += 1;
            self.overdue -= usize::from(self.ages[worker] + 1 >= self.delay);
        }
    }

    pub fn is_ready(&self) -> bool {
        self.received >= self.answers && self.overdue == 0
    }

    pub fn is_complete(&self) -> bool {
        self.received == self.ages.len()
    }

    /// Starts the next wait. Returns the workers whose answers are to be used, and who are then sent the result.
    pub fn proceed(&mut self) -> Vec<usize> {
        let heard = (0..self.ages.len()).filter(|&worker| self.has_answered[worker]).collect();
        for (age, has_answered) in self.ages.iter_mut().zip(&mut self.has_answered) {
            *age = if std::mem::take(has_answered) { 0 } else { *age + 1 };
        }
        (self.received, self.overdue) = (0, self.ages.iter().filter(|&age| age + 1 >= self.delay).count());
        heard
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_worker_is_passed_over_until_its_delay_is_up() {
        let mut quorum = Quorum::new(3, 2, 3);
        for _ in 0..2 {
            quorum.receive(0);
            assert!(!quorum.is_ready());
            quorum.receive(1);
            assert!(quorum.is_ready());
            assert_eq!(quorum.proceed(), [0, 1]);
        }
        [0, 1].into_iter().for_each(|worker| quorum.receive(worker));
        assert!(!quorum.is_ready());
        quorum.receive(2);
        assert!(quorum.is_ready());
        assert_eq!(quorum.proceed(), [0, 1, 2]);
    }
}
