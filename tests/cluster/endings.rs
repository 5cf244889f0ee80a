//! What goes wrong on one rank ends all of them, with one message.

use consort::Status;

use crate::{Project, signal};

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn an_error_is_told_once() {
    let project = Project::with_model(
        "param last = 1; shared s
         agent a[i in 0..40] { var x in [0, if i == 39 then last else 1]; minimize (x - s)^2 }",
    );
    for (args, cause) in [
        ("solve m.consort --set last=-1", "in a[39]\n  = on rank 3 of 4"),
        ("solve missing.consort", "missing.consort"),
        ("solve m.consort --output no/folder.json", "does not exist"),
        ("solve m.consort --resume m.consort", "not a checkpoint"),
        ("solve m.consort --method damped", "the choices are auto, admm"),
        ("solve m.consort --method async --option tau=2", "in one process only"),
        ("solve m.consort --colour", "--colour"),
    ] {
        project.run(4, args, 2);
        let message = project.text("err");
        assert!(message.matches("error: ").count() == 1 && message.contains(cause), "{args}: {message}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn ranks_that_read_different_tables_are_refused() {
    let project = Project::with_model("table t(goal); shared s; agent a[r in t] { minimize (s - r.goal)^2 }");
    for (rank, rows) in ["1\n2\n3", "1\n2\n3", "1\n2\n4"].iter().enumerate() {
        let folder = project.0.path().join(format!("host-{rank}"));
        std::fs::create_dir(&folder).unwrap();
        std::fs::write(folder.join("t.csv"), format!("goal\n{rows}\n")).unwrap();
    }
    project.run(2, "solve m.consort --data host-RANK", 0);
    project.run(3, "solve m.consort --data host-RANK", 2);
    let message = project.text("err");
    assert!(message.contains("the table `t` had other values") && message.contains("on rank 2 of 3"), "{message}");
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn an_unsolved_ending_names_the_agent_of_any_rank() {
    let model = |body: &str| {
        format!(
            "shared s in [-1, 1]; total all <= 1000
             agent a[i in 0..20] {{ var x in [0, 1]; var y; minimize (s - x)^2; all += x
               if i == 18 {{ {body} }} else {{ minimize y^2 }} }}"
        )
    };
    for (body, status, cause) in [
        ("x >= 2", Status::Infeasible, "`a[18]`"),
        ("x^2 + y^4 <= -1; x * y <= 1", Status::Infeasible, "`a[18]`"),
        ("minimize y", Status::Unbounded, "`a[18]`"),
        ("minimize log(x - 3 - y^2)", Status::Stalled, "`a[18]`"),
        ("minimize y^2; all += 2000", Status::Infeasible, "`all`"),
    ] {
        let answer = Project::with_model(&model(body)).solve(3, "solve m.consort", 1);
        assert!(answer.status() == status && answer.message().unwrap().contains(cause), "{body}: {answer:?}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn limits_and_signals_end_all_ranks_with_an_answer() {
    let (project, endless) = (Project::new(), "demo charging --agents 200 --method admm --option rho=1e9");
    let endless = format!("{endless} --max-iterations 1e9");
    let late = project.solve(3, &format!("{endless} --time-limit 0.2 --report r.html"), 1);
    assert_eq!(late.status(), Status::TimeLimit);
    assert!(project.text("r.html").contains("<dd>200</dd>"));

    let job = project.start(3, &format!("{endless} --checkpoint state --output a.json"));
    project.wait_for("state");
    signal(project.process_of(2), "INT");
    assert_eq!(project.wait(job), Some(130));
    assert_eq!(project.answer().status(), Status::Interrupted);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn the_time_limit_ends_the_set_up_of_all_ranks() {
    let project = Project::with_model("agent a[i in 0..10^5, j in 0..10^5 where i + j == 7] { var x; minimize x^2 }");
    let answer = project.solve(3, "solve m.consort --time-limit 0", 1);
    assert_eq!((answer.status(), answer.values().len()), (Status::TimeLimit, 0));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn a_launcher_whose_processes_mpi_does_not_connect_is_refused() {
    let run = |variable: &str, value: &str| {
        let mut command = std::process::Command::new(crate::CONSORT);
        command.args(["demo", "--agents", "20"]).envs(crate::LAUNCH).env(variable, value).output().unwrap()
    };
    let refused = run("SLURM_STEP_NUM_TASKS", "4");
    assert_eq!(refused.status.code(), Some(3));
    assert!(String::from_utf8_lossy(&refused.stderr).contains("MPI connects none of them"));
    assert_eq!(run("ALPS_APP_PE", "0").status.code(), Some(0));
}
