#!/usr/bin/env python3
"""Measures Consort on several ranks of this machine: speed-up, memory, a slow rank, and the bytes of an iteration.

It needs Linux, Open MPI, and `cargo build --release --features mpi`.
"""

import argparse
import contextlib
import itertools
import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

# Allow root and more ranks than cores, and keep to shared memory.
LAUNCH = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.0/8",
}
NOTE_PID = 'echo $$ > "pid-$OMPI_COMM_WORLD_RANK"; exec "$@"'
NOTE_PEAK = """import os, resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, close_fds=False)
with open("peak-" + os.environ["OMPI_COMM_WORLD_RANK"], "w") as file:
    print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=file)"""
# Ranks 0 to 2 share core 0, and rank 3 has core 1.
PIN = 'exec taskset -c $((OMPI_COMM_WORLD_RANK / 3)) "$@"'
SLICE_SECONDS = 0.002


@dataclass
class Brake:
    """Rank 3 runs for one slice in so many, and is stopped in the others."""

    slices: int
    wrapper: list[str]


@dataclass
class Bench:
    binary: Path
    folder: Path
    runs: int

    def model(self, name: str, agents: int) -> str:
        command = [str(self.binary), "demo", name, "--agents", str(agents), "--write", f"{name}-{agents}"]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
        return f"{name}-{agents}/{name}.consort"

    def start(self, ranks: int, wrapper: list[str], args: str) -> subprocess.Popen[bytes]:
        command = [*wrapper, str(self.binary), "solve", *args.split(), "--threads", "1", "-q", "-o", "a.json"]
        launcher = ["mpirun", "--quiet", "-n", str(ranks)]
        return subprocess.Popen(launcher + command, cwd=self.folder, env=os.environ | LAUNCH)

    def timed(self, ranks: int, args: str, brake: Brake | None = None) -> tuple[float, float, float]:
        """The seconds of the set-up and solve, those of the whole job, and the iterations."""
        note, began = self.folder / "pid-3", time.perf_counter()
        note.unlink(missing_ok=True)
        job = self.start(ranks, ["sh", "-c", NOTE_PID, "sh", *(brake.wrapper if brake else [])], args)
        while brake and job.poll() is None:
            for number, seconds in [
                (signal.SIGSTOP, (brake.slices - 1) * SLICE_SECONDS),
                (signal.SIGCONT, SLICE_SECONDS),
            ]:
                with contextlib.suppress(FileNotFoundError, ValueError, ProcessLookupError):
                    os.kill(int(note.read_text()), number)
                time.sleep(seconds)
        if job.wait() != 0:
            sys.exit(f"{args}: not solved on {ranks} ranks")
        whole, answer = time.perf_counter() - began, json.loads((self.folder / "a.json").read_text())
        return sum(answer["seconds"].values()), whole, answer["iterations"]

    def race(self, entrants: dict[str, tuple[int, str, Brake | None]]) -> None:
        rounds = [[self.timed(*entrant) for entrant in entrants.values()] for _ in range(self.runs)]
        print("| Run | Set-up and solve, s | Whole job, s | Iterations |\n|---|--:|--:|--:|")
        for name, runs in zip(entrants, zip(*rounds, strict=True), strict=True):
            own, whole, iterations = map(statistics.median, zip(*runs, strict=True))
            print(f"| {name} | {own:.2f} | {whole:.2f} | {iterations:.0f} |")

    def speed(self) -> None:
        model = self.model("scenarios", 2000)
        self.race({"1 rank": (1, model, None), "2 ranks": (2, model, None)})

    def slow(self) -> None:
        model = self.model("scenarios", 2000)
        flags = ["--method async", "--method async --option delay=1", "--method admm", "--method auto"]
        for title, brake in [
            (
                "A third of a core for each fast rank, and a fifteenth for the slow one",
                Brake(15, ["sh", "-c", PIN, "sh"]),
            ),
            ("All ranks compete for the cores, and the slow one only a fifth of the time", Brake(5, [])),
        ]:
            print(f"\n{title}:\n")
            self.race({f"`{flag}`": (4, f"{model} {flag}", brake) for flag in flags})

    def memory(self) -> None:
        model = self.model("charging", 400_000)
        for ranks in (1, 4):
            if self.start(ranks, [sys.executable, "-c", NOTE_PEAK], model).wait() != 0:
                sys.exit(f"not solved on {ranks} ranks")
            peaks = [int((self.folder / f"peak-{rank}").read_text()) // 1024 for rank in range(ranks)]
            print(f"Peak MB on {ranks}:", *peaks)

    def traffic(self) -> None:
        """By Open MPI's own count of what each rank sends, between two runs that differ by one iteration."""
        print("| Model | Bytes that a rank sends in an iteration |\n|---|--:|")
        for name, agents in [("charging", 10_000), ("scenarios", 2000), ("sensors", 40_000), ("hvac", 500)]:
            args = f"{self.model(name, agents)} --method admm --tol 1e-12 --max-iterations"
            runs = [self.sent(f"{args} {count}") for count in range(18, 28)]
            # The most common difference is clear of verifications, and of the MINRES iterations for the last one's gap.
            size = statistics.mode(b - a for a, b in itertools.pairwise(runs))
            print(f"| {name}, {agents:,} | {size / 4:,.0f} |")

    def sent(self, args: str) -> int:
        settings = {"pml": "ob1,monitoring", "pml_monitoring_enable": 1, "pml_monitoring_enable_output": 3}
        wrapper = ["env", "OMPI_MCA_pml_monitoring_filename=sent", *(f"OMPI_MCA_{k}={v}" for k, v in settings.items())]
        self.start(4, wrapper, args).wait()
        lines = [line for file in self.folder.glob("sent.*.prof") for line in file.read_text().splitlines()]
        rows = [line.split() for line in lines if line.startswith("E\t")]
        return sum(int(row[3]) for row in rows)


def main() -> None:
    parts = {"speed": Bench.speed, "slow": Bench.slow, "memory": Bench.memory, "traffic": Bench.traffic}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--bin", type=Path, default=Path("target/release/consort"))
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        parts[options.part](Bench(options.bin.resolve(), Path(folder), options.runs))


if __name__ == "__main__":
    main()
