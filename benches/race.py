"""Races Consort against the fastest of Ipopt, PIQP and HiGHS on each model. Prints a Markdown table.

pip install casadi numpy scipy piqp highspy
python benches/race.py [--bin target/release/consort] [--scale 0.1] [NAME ...]
"""

import argparse
import json
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import programs
import rivals
import tables

TOLERANCE = 1e-4
# Two objectives count as the same within this, which also covers neighbouring local optima.
GAP = 1e-3
DEMOS = {"charging": 10_000, "regression": 5_000, "sensors": 40_000, "scenarios": 2_000, "hvac": 500}
JOBS = {"homes": 500, "supply": 1_000, "reactor": 500, "outages": 60}
SIZES = DEMOS | {"electrons": 120} | JOBS
HERE = Path(__file__).parent


def run_consort(command: list[str], folder: Path) -> tuple[float, int, float]:
    """The objective, the iterations, and the median time of five whole processes."""
    times = []
    for _ in range(5):
        began = time.perf_counter()
        subprocess.run([*command, "--tol", str(TOLERANCE), "-q", "--output", folder / "answer.json"], check=True)
        times.append(time.perf_counter() - began)
    answer = json.loads((folder / "answer.json").read_text())
    return answer["objective"], answer["iterations"], statistics.median(times)


def run_rival(nlp: rivals.Nlp, run: rivals.Run, objective: float) -> tuple[float | None, float]:
    """The objective and time at the loosest tolerance whose answer is as good as Consort's has to be, if any is."""
    for tolerance in (TOLERANCE, TOLERANCE / 10, TOLERANCE / 100, TOLERANCE / 1000):
        point, seconds = run(tolerance)
        found, violation = nlp.judge(point)
        if violation <= TOLERANCE and found - objective <= GAP * max(1, abs(objective)):
            return found, seconds
        if seconds >= rivals.MOST_SECONDS:
            break
    return None, seconds


def prepare(binary: str, name: str, size: int, folder: Path) -> tuple[rivals.Nlp, list[str]]:
    """The rivals' program, and Consort's arguments."""
    if name == "electrons":
        return programs.electrons(size), [str(HERE.parent / "examples/papers/electrons.consort"), "--set", f"n={size}"]
    if name in JOBS:
        shutil.copy(HERE / f"jobs/{name}.consort", folder)
        getattr(tables, name)(folder, size)
    else:
        subprocess.run(
            [binary, "demo", name, "--agents", str(size), "--write", folder], check=True, capture_output=True
        )
    return getattr(programs, name)(folder), [str(folder / f"{name}.consort")]


def race(binary: str, name: str, size: int, folder: Path) -> float:
    """Prints the model's row, and returns the fastest rival's time over Consort's."""
    nlp, arguments = prepare(binary, name, size, folder)
    objective, iterations, seconds = run_consort([binary, "solve", *arguments], folder)
    times = {}
    for rival, run in nlp.solvers().items():
        found, theirs = run_rival(nlp, run, objective)
        if found is not None:
            if objective - found > GAP * max(1, abs(found)):
                raise SystemExit(f"{name}: Consort ends at {objective}, and {rival} at {found}")
            times[rival] = theirs
    if not times:
        raise SystemExit(f"{name}: no rival reaches Consort's objective, so there is no ratio")
    each = ", ".join(f"{rival} {times[rival]:.2f}" for rival in sorted(times, key=times.__getitem__))
    ratio = min(times.values()) / seconds
    print(f"| {name} | {size:,} | {iterations} | {seconds:.3f} | {each} | {ratio:.1f} |", flush=True)
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(SIZES)}")
    parser.add_argument("--bin", default="target/release/consort")
    parser.add_argument("--scale", type=float, default=1, help="the factor on every size")
    options = parser.parse_args()
    if unknown := set(options.names) - set(SIZES):
        parser.error(f"there is no model {unknown.pop()}")
    print("| Model | Size | Iterations | Consort, s | Rivals, s | Ratio |")
    print("|---|--:|--:|--:|---|--:|")
    ratios = []
    for name in options.names or SIZES:
        with tempfile.TemporaryDirectory() as folder:
            ratios.append(race(options.bin, name, max(3, round(SIZES[name] * options.scale)), Path(folder)))
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.1f} times")


if __name__ == "__main__":
    main()
