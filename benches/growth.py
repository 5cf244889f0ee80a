"""Solves awkward shapes of model at two sizes, ten times apart. Prints a Markdown table of the time and the memory.

python benches/growth.py [--bin target/release/consort] [--scale 10] [NAME ...]

It needs GNU time, and fails if either grows more than 15 times.
"""

import argparse
import math
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

MAX_GROWTH = 15
REPEATS = 3
PARTS = "agent a[i in 0..n] { var x in [0, 1]; minimize (x - sin(i))^2; s[i] += x }"
ROW = "(sum(sin((r + 1) * (j + 0.5)^2) * w[j] for j in 0..n) - cos(r))^2"
RIDGE = "minimize 0.1 * sum(w[j]^2 for j in 0..n)"

Files = dict[str, str]


def sized(*lines: str) -> Callable[[int], Files]:
    return lambda n: {"model.consort": "\n".join([f"param n = {n}", *lines])}


def declarations(n: int) -> Files:
    agents = (
        f"agent a{i} {{ var x[t in 0..2] in [0, 1]; for t in 0..2 {{ minimize (x[t] - {i % 7} / 7)^2; s += x[t] }} }}"
        for i in range(n)
    )
    return {"model.consort": "\n".join([f"total s <= {n / 2}", *agents])}


def columns(n: int) -> Files:
    names = [f"price{i}x" for i in range(n)]
    rows = [",".join(f"{math.sin(row + i):.4f}" for i in range(n)) for row in range(20)]
    terms = " + ".join(f"r.{name}" for name in names)
    model = f"table t({', '.join(names)})\nagent a[r in t] {{ var x; minimize (x - ({terms}))^2 + x }}"
    return {"model.consort": model, "t.csv": "\n".join([",".join(names), *rows]) + "\n"}


# Each with the smaller of its sizes.
SHAPES: dict[str, tuple[int, Callable[[int], Files]]] = {
    "cost on a sum": (3000, sized("total s[k in 0..n]", "minimize (sum(s[k] for k in 0..n) - 1)^2", PARTS)),
    "mean in a sum": (
        400,
        sized("total s[k in 0..n]", "minimize sum((s[k] - sum(s[j] for j in 0..n) / n)^2 for k in 0..n)", PARTS),
    ),
    "mean in an agent": (
        400,
        sized(
            "agent a { var x[k in 0..n] in [0, 1]",
            "minimize sum((x[k] - sin(k))^2 + (x[k] - sum(x[j] for j in 0..n) / n)^2 for k in 0..n) }",
        ),
    ),
    "mean of data": (
        2000,
        sized(
            "total s <= n / 9",
            "agent a[i in 0..n] { var x; minimize (x - sin(i)^2 / sum(sin(j)^2 for j in 0..n) * n)^2; s += x }",
        ),
    ),
    "shared variable": (
        5000,
        sized(
            "agent a { var x[i in 0..n] start 1",
            "minimize sum(3 - 4 * x[i] + (x[i]^2 + x[n - 1]^2)^2 for i in 0..n - 1) }",
        ),
    ),
    "ridge, one agent": (1000, sized("agent a { var w[j in 0..n]", f"for r in 0..20 {{ minimize {ROW} }}", RIDGE, "}")),
    "ridge, 20 agents": (1000, sized("shared w[j in 0..n]", RIDGE, f"agent row[r in 0..20] {{ minimize {ROW} }}")),
    "declarations": (400, declarations),
    "columns": (1000, columns),
}


def measure(binary: str, files: Files) -> tuple[float, float]:
    """The least processor time of a whole process, in seconds, and its peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            (Path(folder) / name).write_text(text)
        command = [binary, "solve", f"{folder}/model.consort", "-q", "--backend=cpu", "--threads=1", "--time-limit=30"]
        command += [f"--output={folder}/answer.json"]
        times = []
        for _ in range(REPEATS):
            # A child of this process would start with its peak memory.
            process = subprocess.Popen(["time", "-f%M", f"-o{folder}/kB", *command], stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            if status != 0:
                return math.nan, math.nan
            times.append(usage.ru_utime + usage.ru_stime)
        return min(times), int((Path(folder) / "kB").read_text()) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="; ".join(SHAPES))
    parser.add_argument("--bin", default="target/release/consort")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on both sizes")
    options = parser.parse_args()
    print("| Shape | n | Seconds | at 10 n | Growth | MB | at 10 n | Growth |\n|---|" + "--:|" * 7)
    passes = True
    for name in options.names or SHAPES:
        size, write = int(options.scale * SHAPES[name][0]), SHAPES[name][1]
        (time, memory), (later, more) = (measure(options.bin, write(n)) for n in (size, 10 * size))
        figures = f"{time:.3f} | {later:.3f} | {later / time:.1f} | {memory:.0f} | {more:.0f} | {more / memory:.1f}"
        print(f"| {name} | {size:,} | {figures} |", flush=True)
        passes &= later <= MAX_GROWTH * time and more <= MAX_GROWTH * memory
    raise SystemExit(0 if passes else 1)


if __name__ == "__main__":
    main()
