//! Checkpoints and answers serve any number of ranks.

use crate::{Project, assert_near, signal};

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn a_job_that_loses_a_rank_ends_and_resumes_on_another_number() {
    let (project, demo) = (Project::new(), "demo charging --agents 2000");
    let expected = project.solve(1, demo, 0).objective();
    // This tolerance cannot be met, so the job is still running when the rank is killed.
    let endless = "--method admm --tol 1e-300 --max-iterations 1e9";
    let job = project.start(4, &format!("{demo} {endless} --checkpoint state --checkpoint-every 0.05"));
    project.wait_for("state");
    signal(project.process_of(2), "KILL");
    assert_ne!(project.wait(job), Some(0));
    for ranks in [1, 3] {
        assert_near(project.solve(ranks, &format!("{demo} --resume state"), 0).objective(), expected, 1e-4);
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn a_resumed_run_goes_on_exactly_where_it_was() {
    let (project, demo) = (Project::new(), "demo charging --agents 100 --method admm");
    project.solve(1, &format!("{demo} --max-iterations 12 --trace whole.csv"), 1);
    for (ranks, resume) in [(4, ""), (1, "--resume state"), (3, "--resume state")] {
        project.solve(ranks, &format!("{demo} --max-iterations 4 --checkpoint state {resume} --trace last.csv"), 1);
    }
    let residual = |file| project.text(file).lines().last().unwrap().split(',').nth(4).unwrap().parse().unwrap();
    assert_near(residual("last.csv"), residual("whole.csv"), 1e-9);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn an_answer_is_a_warm_start() {
    for demo in ["demo charging --agents 100", "demo regression --agents 60"] {
        let project = Project::new();
        let cold = project.solve(1, demo, 0);
        let warm = project.solve(4, &format!("{demo} --warm-start a.json"), 0);
        assert!(3 * warm.iterations() <= cold.iterations(), "{} of {}", warm.iterations(), cold.iterations());
        assert_near(warm.objective(), cold.objective(), 1e-3);
    }
}
