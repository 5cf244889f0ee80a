//! Tells from the environment whether a launcher has started other processes along with this one.

/// With any value but 0, a process solves by itself, whatever started it.
pub(super) const ALONE: &str = "CONSORT_ALONE";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Launch {
    Alone,
    /// Cray's launchers do not give the number of processes, so only MPI can tell the first of them.
    Unknown,
    /// As this variable shows.
    Several(&'static str),
}

impl Launch {
    pub fn of_process() -> Self {
        Self::of(|name| std::env::var(name).ok())
    }

    /// MPI's own launchers come first, since they also run within a step of Slurm's.
    fn of(variable: impl Fn(&str) -> Option<String>) -> Self {
        let number = |name: &str| variable(name)?.parse::<usize>().ok();
        let by_size = |name| number(name).map(|size| if size > 1 { Self::Several(name) } else { Self::Alone });
        let by_rank = |name| number(name).map(|rank| if rank > 0 { Self::Several(name) } else { Self::Unknown });
        if variable(ALONE).is_some_and(|value| !matches!(&*value, "" | "0")) {
            return Self::Alone;
        }
        // A batch script has `SLURM_NTASKS` too, but only `srun` sets the step's size. Its `--pty` is one user's shell.
        let of_slurm = by_size("SLURM_STEP_NUM_TASKS").filter(|_| variable("SLURM_PTY_PORT").is_none());
        let is_several = |launch: &Self| *launch != Self::Alone;
        by_size("OMPI_COMM_WORLD_SIZE")
            .or_else(|| by_size("PMI_SIZE"))
            .or(of_slurm.filter(is_several))
            .or_else(|| by_size("PALS_LOCAL_SIZE").filter(is_several))
            .or_else(|| by_rank("PALS_RANKID"))
            .or_else(|| by_rank("ALPS_APP_PE"))
            .unwrap_or(Self::Alone)
    }
}

#[cfg(test)]
mod tests {
    use super::Launch::{self, *};

    #[test]
    fn a_launch_is_told_from_an_allocation() {
        for (variables, expected) in [
            ("", Alone),
            ("OMPI_COMM_WORLD_SIZE=4", Several("OMPI_COMM_WORLD_SIZE")),
            ("PMI_SIZE=2", Several("PMI_SIZE")),
            // A batch script, `srun`, `srun -n 1`, `srun --pty bash`, and `mpirun -n 1` within a step.
            ("SLURM_NTASKS=32 SLURM_PROCID=0", Alone),
            ("SLURM_NTASKS=32 SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=32", Several("SLURM_STEP_NUM_TASKS")),
            ("SLURM_NTASKS=32 SLURM_STEP_NUM_TASKS=1", Alone),
            ("SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=4000", Alone),
            ("SLURM_STEP_NUM_TASKS=8 OMPI_COMM_WORLD_SIZE=1", Alone),
            ("PALS_RANKID=0 PALS_LOCAL_SIZE=4", Several("PALS_LOCAL_SIZE")),
            ("PALS_RANKID=0 PALS_LOCAL_SIZE=1", Unknown),
            ("PALS_RANKID=1 PALS_LOCAL_SIZE=1", Several("PALS_RANKID")),
            ("ALPS_APP_PE=0", Unknown),
            ("ALPS_APP_PE=5", Several("ALPS_APP_PE")),
            ("PMI_SIZE=2 CONSORT_ALONE=1", Alone),
            ("PMI_SIZE=2 CONSORT_ALONE=0", Several("PMI_SIZE")),
            ("PMI_SIZE=many", Alone),
        ] {
            let pairs = || variables.split(' ').filter_map(|pair| pair.split_once('='));
            let found = Launch::of(|name| pairs().find(|pair| pair.0 == name).map(|pair| pair.1.to_owned()));
            assert_eq!(found, expected, "{variables}");
        }
    }
}
