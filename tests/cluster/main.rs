//! The command on several ranks of this machine, over shared memory. Without the feature `mpi`, each test is ignored.
#![cfg(unix)]

mod endings;
mod optima;
mod restarts;

use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use consort::Solution;
use tempfile::TempDir;

const CONSORT: &str = env!("CARGO_BIN_EXE_consort");
/// Only a job that hangs takes this long.
const HANG: Duration = Duration::from_secs(120);

/// For Open MPI: allow root and more ranks than cores, and keep to this machine.
const LAUNCH: [(&str, &str); 7] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("OMPI_MCA_mpi_yield_when_idle", "1"),
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_btl", "self,vader"),
    ("OMPI_MCA_oob_tcp_if_include", "127.0.0.0/8"),
];

/// Leaves each rank's process number in a file, and puts the rank in place of `RANK` in the arguments.
const RANK: &str = r#"rank=${OMPI_COMM_WORLD_RANK:-$PMI_RANK}; echo $$ > "pid-$rank"; exec "$0" "${@/RANK/$rank}""#;

struct Project(TempDir);

impl Project {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn with_model(text: &str) -> Self {
        let project = Self::new();
        fs::write(project.0.path().join("m.consort"), text).unwrap();
        project
    }

    /// One rank is a plain process.
    fn start(&self, ranks: usize, args: &str) -> Child {
        let mut command = Command::new(if ranks == 1 { CONSORT } else { "mpirun" });
        if ranks > 1 {
            command.args(["-n", &ranks.to_string(), "bash", "-c", RANK, CONSORT]).envs(LAUNCH);
        }
        let [out, err] = ["out", "err"].map(|name| fs::File::create(self.0.path().join(name)).unwrap());
        command.args(args.split_whitespace()).current_dir(self.0.path());
        command.stdin(Stdio::null()).stdout(out).stderr(err).spawn().expect("mpirun is installed")
    }

    /// The exit code.
    fn wait(&self, mut job: Child) -> Option<i32> {
        let began = Instant::now();
        while job.try_wait().unwrap().is_none() {
            if began.elapsed() > HANG {
                signal(job.id(), "TERM");
                job.wait().unwrap();
                panic!("the job hangs: {}", self.text("err"));
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        job.wait().unwrap().code()
    }

    #[track_caller]
    fn run(&self, ranks: usize, args: &str, code: i32) {
        assert_eq!(self.wait(self.start(ranks, args)), Some(code), "{args} on {ranks}: {}", self.text("err"));
    }

    /// The answer is left in a.json.
    #[track_caller]
    fn solve(&self, ranks: usize, args: &str, code: i32) -> Solution {
        self.run(ranks, &format!("{args} --threads 1 --output a.json"), code);
        self.answer()
    }

    fn answer(&self) -> Solution {
        Solution::from_file(self.0.path().join("a.json")).unwrap()
    }

    fn text(&self, file: &str) -> String {
        fs::read_to_string(self.0.path().join(file)).unwrap_or_default()
    }

    fn wait_for(&self, file: &str) {
        let began = Instant::now();
        while fs::metadata(self.0.path().join(file)).map_or(0, |found| found.len()) == 0 {
            assert!(began.elapsed() < HANG, "no {file}: {}", self.text("err"));
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    fn process_of(&self, rank: usize) -> u32 {
        self.wait_for(&format!("pid-{rank}"));
        self.text(&format!("pid-{rank}")).trim().parse().unwrap()
    }
}

fn signal(process: u32, name: &str) {
    // The process may have ended by now.
    Command::new("sh").args(["-c", &format!("kill -s {name} {process}")]).stderr(Stdio::null()).status().unwrap();
}

#[track_caller]
fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found - expected).abs() <= share * expected.abs().max(1e-6), "{found} is not {expected}");
}
