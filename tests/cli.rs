//! The `consort` command, run as a user runs it.

use std::fs;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

/// Three plants share a demand. With `demand` = 7, they make 4, 2 and 1 at a cost of 28 and a price of 8.
const PLANTS: &str = "\
table plants(key name, cost)
param demand = 7
total supply >= demand
agent plant[p in plants] {
  var output in [0, 10]
  minimize p.cost * output^2
  supply += output
}
";
const TABLE: &str = "name,cost\nZoë,1\n=1+1,2\n\"a,b\",4\n";

/// A folder that holds `m.consort` and its table.
struct Project(TempDir);

impl Project {
    fn new() -> Self {
        let project = Self(TempDir::new().unwrap());
        project.write("m.consort", PLANTS);
        project.write("plants.csv", TABLE);
        project
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn answer(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    fn file_count(&self) -> usize {
        fs::read_dir(&self.0).unwrap().count()
    }

    fn command(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_consort"));
        command.args(args.split_whitespace()).current_dir(&self.0);
        command
    }

    /// Standard output and standard error of a run that ends with `code`.
    #[track_caller]
    fn run(&self, args: &str, code: i32) -> (String, String) {
        ended(self.command(args).output().unwrap(), code)
    }

    #[track_caller]
    fn objective(&self, args: &str) -> f64 {
        let (json, _) = self.run(&format!("{args} --output -"), 0);
        serde_json::from_str::<Value>(&json).unwrap()["objective"].as_f64().unwrap()
    }
}

#[track_caller]
fn ended(output: Output, code: i32) -> (String, String) {
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(code), "{out}{err}");
    (out, err)
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 2e-3 * expected.abs(), "{found} is not {expected}");
}

#[test]
fn a_solve_writes_its_answer_and_a_summary() {
    let project = Project::new();
    let (out, err) = project.run("solve m.consort --tol 1e-6 --output a.json", 0);
    assert!(out.starts_with("status        solved") && err.is_empty(), "{out}{err}");
    let answer = project.answer("a.json");
    assert!(answer["format"] == 1 && answer["status"] == "solved" && answer["backend"] == "cpu");
    assert_near(answer["objective"].as_f64().unwrap(), 28.0);
    assert_near(answer["values"]["plant.output"][1][0].as_f64().unwrap(), 2.0);
    assert_near(answer["prices"]["supply"][0].as_f64().unwrap(), 8.0);
    assert_eq!(answer["labels"]["plant"], serde_json::json!(["Zoë", "=1+1", "a,b"]));
    assert!(project.run("solve m.consort", 0).0.contains("plant.output"));
    assert_eq!(project.run("solve m.consort --quiet", 0), Default::default());
}

#[test]
fn flags_choose_the_data() {
    let project = Project::new();
    project.write("other/plants.csv", "name,cost\nonly,2\n");
    assert_near(project.objective("solve m.consort --set demand=3.5"), 7.0);
    assert_near(project.objective("solve m.consort --data other"), 98.0);
    assert_near(project.objective("solve m.consort --table plants=other/plants.csv --threads 1"), 98.0);
}

#[test]
fn a_folder_gets_a_table_for_each_name() {
    let project = Project::new();
    project.run("solve m.consort --output new/out/ --trace new/out/trace.csv", 0);
    let table = project.read("new/out/plant.output.csv");
    let keys: Vec<_> = table.lines().map(|line| line.rsplit_once(',').unwrap().0).collect();
    assert_eq!(keys, ["key,position", "Zoë,0", "\"'=1+1\",0", "\"a,b\",0"]);
    assert!(project.read("new/out/supply-price.csv").starts_with("key,price\n"));
    project.run("solve m.consort -o new/out/ --by-index", 0);
    assert!(project.read("new/out/plant.output.csv").starts_with("p,value\nZoë,"));
    assert!(project.run("solve m.consort -o a.json --by-index", 2).1.contains("has to name a folder"));
    assert_eq!(project.answer("new/out/answer.json")["status"], "solved");
}

#[test]
fn an_unsolved_run_still_answers_and_traces() {
    let project = Project::new();
    let limited = "demo --agents 50 --backend cpu --finish off --tol 1e-12";
    let (_, err) = project.run(&format!("{limited} --max-iterations 3 -v -o a.json --trace t.csv"), 1);
    assert_eq!(project.answer("a.json")["status"], "iteration_limit");
    assert!(err.contains("residual"), "{err}");
    let trace = project.read("t.csv");
    assert!(trace.starts_with("iteration,") && trace.lines().last().unwrap().starts_with("3,"), "{trace}");
    assert!(trace.lines().all(|line| line.split(',').count() == 10), "{trace}");
    project.run(&format!("{limited} --time-limit 0 -o a.json"), 1);
    assert_eq!(project.answer("a.json")["status"], "time_limit");
}

/// Its set-up makes 10¹⁰ passes.
const ENDLESS_SET_UP: &str = "agent a[i in 0..10^5, j in 0..10^5 where i + j == 7] { var x; minimize x^2 }";

#[test]
fn the_time_limit_ends_a_set_up_with_an_answer_that_has_no_point() {
    let project = Project::new();
    project.write("long.consort", ENDLESS_SET_UP);
    let (out, _) = project.run("solve long.consort --time-limit 0 -o a.json --checkpoint state --report r.html", 1);
    assert!(out.contains("time_limit: stopped while"), "{out}");
    let answer = project.answer("a.json");
    assert!(answer["status"] == "time_limit" && answer["objective"].is_null(), "{answer}");
    assert_eq!((answer["values"].as_object().unwrap().len(), project.file_count()), (0, 4));
    assert_eq!(project.run("solve long.consort --time-limit 0 -q -o out/", 1), Default::default());
    assert_eq!(project.answer("out/answer.json")["status"], "time_limit");
    assert!(project.run("check long.consort --time-limit 0", 1).1.contains("time_limit"));

    project.run("solve m.consort -o a.json", 0);
    project.run("solve long.consort --time-limit 0 --warm-start a.json -o a.json", 1);
    assert_eq!(project.answer("a.json")["status"], "solved");
}

#[cfg(unix)]
#[test]
fn a_signal_or_the_time_limit_ends_a_read_that_blocks() {
    let project = Project::new();
    for file in ["slow.nl", "slow.m", "slow.csv"] {
        assert!(Command::new("mkfifo").arg(project.0.path().join(file)).status().unwrap().success());
    }
    for model in ["slow.nl", "slow.m"] {
        let (json, _) = project.run(&format!("solve {model} --time-limit 0 -o -"), 1);
        assert_eq!(serde_json::from_str::<Value>(&json).unwrap()["status"], "time_limit");
    }
    let child = project.command("solve m.consort --table plants=slow.csv -q -o a.json").spawn().unwrap();
    let _pipe = fs::File::options().write(true).open(project.0.path().join("slow.csv")).unwrap();
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    ended(child.wait_with_output().unwrap(), 130);
    assert_eq!(project.answer("a.json")["status"], "interrupted");
}

#[cfg(not(feature = "mpi"))]
#[test]
fn processes_that_were_launched_together_do_not_each_solve() {
    let project = Project::new();
    let run = |args: &str, variables: &[(&str, &str)], code: i32| {
        ended(project.command(args).envs(variables.iter().copied()).output().unwrap(), code)
    };
    let (solve, step) = ("solve m.consort --checkpoint state", ("SLURM_STEP_NUM_TASKS", "32"));
    let (_, err) = run(solve, &[step], 3);
    assert!(err.contains(step.0) && err.contains("has no MPI") && project.file_count() == 2, "{err}");
    run("methods", &[step], 0);
    run(solve, &[step, ("CONSORT_ALONE", "1")], 0);
    run(solve, &[("SLURM_NTASKS", "32"), ("SLURM_PROCID", "0")], 0);
}

#[test]
fn bad_input_is_explained_before_any_solve() {
    let project = Project::new();
    project.write("typo.consort", PLANTS.replace("p.cost", "p.cots"));
    for (args, cause) in [
        ("absent.consort", "absent.consort: no such file"),
        ("typo.consort", "typo.consort:6:14"),
        ("m.consort --set demnd=1", "`demand`"),
        ("m.consort --set demand", "NAME=NUMBER"),
        ("m.consort --table plants", "NAME=FILE"),
        ("m.consort --tol -1", "above 0"),
        ("m.consort --backend cuda", "auto, cpu, gpu"),
        ("m.consort --method guess", "guess"),
        ("m.consort --option nothing=1", "nothing"),
        ("m.consort --output absent/a.json", "absent does not exist"),
        ("m.consort --output plants.csv/out/", "plants.csv is not a folder"),
        ("m.consort --output a.csv", "--output a/"),
        ("m.consort --output ./m.consort", "it is the model"),
        ("m.consort --trace plants.csv", "one of its tables"),
        ("m.consort --trace a.json --output a.json", "both"),
    ] {
        let (out, err) = project.run(&format!("solve {args} -v"), 2);
        assert!(out.is_empty() && err.starts_with("error: ") && err.contains(cause), "{args}: {out}{err}");
    }
    assert_eq!(project.file_count(), 3);
}

#[test]
fn a_written_demo_is_the_same_problem() {
    let project = Project::new();
    let (out, _) = project.run("demo --agents 30 --write fleet", 0);
    let next = out.lines().last().unwrap().trim().strip_prefix("consort ").unwrap();
    assert_eq!(project.objective(next), project.objective("demo charging --agents 30"));
    let (out, _) = project.run("check fleet/charging.consort", 0);
    assert!(out.contains("car") && out.contains("30"), "{out}");
}

#[test]
fn help_fits_a_screen() {
    let project = Project::new();
    for (args, most_lines) in [("--help", 24), ("solve --help", 32)] {
        let (help, _) = project.run(args, 0);
        assert!(help.contains("Examples:") && help.lines().count() <= most_lines, "{help}");
        assert!(help.lines().all(|line| line.len() <= 80), "{help}");
    }
    assert!(project.run("solve --help-all", 0).0.contains("--checkpoint-every"));
    assert!(project.run("", 2).1.contains("Usage:"));
    assert!(project.run("completions bash", 0).0.contains("--max-iterations"));
    let devices = project.run("devices", 0).0;
    assert!(devices.starts_with("0  ") || devices.starts_with("No GPU"), "{devices}");
    if devices.starts_with('0') {
        assert!(project.run("demo --agents 9 --backend gpu --device 99", 2).1.contains("there is no device 99"));
        let said = project.run("demo --agents 9 --backend gpu --device 0", 0).1;
        assert_eq!(said.contains("software adapter"), devices.lines().next().unwrap().contains(": software"), "{said}");
    }
}

#[test]
fn bench_times_a_whole_solve_and_the_hosts_share() {
    let said = Project::new().run("bench m.consort", 0).0;
    let solves: Vec<&str> = said.lines().filter(|line| line.contains("a whole solve")).collect();
    assert!(solves[0].contains("solved") && solves[0].ends_with("backend cpu"), "{said}");
    assert!(said.contains("no adapter") || (solves.len() == 2 && said.contains("the host's share: ")), "{said}");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let project = Project::new();
    for args in ["solve m.consort -q -o -", "solve m.consort -o a.json", "completions zsh", "--help"] {
        let (_, closed) = std::io::pipe().unwrap();
        assert_eq!(ended(project.command(args).stdout(closed).output().unwrap(), 0).1, "");
    }
    assert_eq!(project.answer("a.json")["status"], "solved");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_a_system_failure_that_keeps_the_earlier_answer() {
    let project = Project::new();
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    let (_, err) = ended(project.command("solve m.consort -o -").stdout(full).output().unwrap(), 3);
    assert!(err.contains("cannot write to standard output"), "{err}");

    project.write("a.json", "earlier");
    let script = "ulimit -f 1; exec \"$0\" demo --agents 30 --backend cpu -o a.json";
    let mut limited = Command::new("sh");
    limited.args(["-c", script, env!("CARGO_BIN_EXE_consort")]).current_dir(&project.0);
    assert!(ended(limited.output().unwrap(), 3).1.contains("cannot write a.json"));
    assert_eq!((project.read("a.json").as_str(), project.file_count()), ("earlier", 3));
}

#[cfg(unix)]
#[test]
fn a_signal_ends_the_solve_with_its_answer() {
    use std::io::Write;
    use std::process::Stdio;

    for signal in ["INT", "TERM"] {
        let project = Project::new();
        let table = project.0.path().join("slow.csv");
        assert!(Command::new("mkfifo").arg(&table).status().unwrap().success());
        let mut command = project.command("solve m.consort --table plants=slow.csv --tol 1e-300 -o a.json");
        let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // The pipe opens once the command reads its table, and by then it is listening.
        let mut pipe = fs::File::options().write(true).open(&table).unwrap();
        let kill = format!("kill -{signal} {}", child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        let rows: String = (1..5000).map(|row| format!("p{row},{row}\n")).collect();
        write!(pipe, "{TABLE}{rows}").unwrap();
        drop(pipe);
        ended(child.wait_with_output().unwrap(), 130);
        assert_eq!(project.answer("a.json")["status"], "interrupted");
    }
}
