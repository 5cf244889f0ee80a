#!/usr/bin/env python3
"""Reproduces the papers' experiments, and writes the tables of docs/papers.md.

    scripts/papers.py [--bin PATH] [TABLE ...]

With no TABLE it makes them all. Each replaces the lines between its two markers in the page.
"""

import argparse
import csv
import json
import math
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
MODELS = ROOT / "examples" / "papers"
PAGE = ROOT / "docs" / "papers.md"
# So small that a paper's own stopping rule ends the solve first.
UNREACHED = "1e-12"

Row = list[object]
Numbers = dict[str, float]


@dataclass
class Answer:
    status: str
    objective: float
    violation: float
    iterations: int
    values: dict[str, Any]
    trace: list[dict[str, str]]

    @property
    def outer(self) -> int:
        return int(self.trace[-1]["outer"])

    def gap(self, reference: float) -> str:
        return f"{(self.objective - reference) / abs(reference):+.3%}"


@dataclass
class Consort:
    binary: str
    folder: Path

    def solve(self, model: str | Path, *flags: str, params: Numbers | None = None, traced: bool = False) -> Answer:
        path = MODELS / f"{model}.consort" if isinstance(model, str) else model
        output, trace = self.folder / "answer.json", self.folder / "trace.csv"
        command = [self.binary, "solve", str(path), "--quiet", "--output", str(output), *flags]
        command += [f"--set={name}={value!r}" for name, value in (params or {}).items()]
        ended = subprocess.run(command + [f"--trace={trace}"] * traced, capture_output=True, text=True, check=False)
        if ended.returncode > 1:
            raise SystemExit(f"{' '.join(command)}\n{ended.stderr}")
        found = json.loads(output.read_text())
        rows = list(csv.DictReader(trace.read_text().splitlines())) if traced else []
        return Answer(
            found["status"], found["objective"], found["violation"], found["iterations"], found["values"], rows
        )

    def centralized(self, model: str | Path, *flags: str, params: Numbers | None = None) -> Answer:
        answer = self.solve(model, "--tol=1e-7", *flags, params=params)
        if answer.status != "solved":
            raise SystemExit(f"{model}: the reference solve ended as {answer.status}")
        return answer


def method(name: str, **options: float) -> list[str]:
    return [f"--method={name}", *(f"--option={key.replace('_', '-')}={value!r}" for key, value in options.items())]


# Table 3 of Sun and Sun: the centralized objective, the first beta, and their outer and inner iterations and gap.
ELECTRONS = {
    60: (1543.83, 100, "10 / 70", "0.21%"),
    90: (3579.13, 100, "11 / 67", "0.11%"),
    120: (6474.81, 200, "11 / 204", "0.06%"),
    180: (14867.21, 200, "11 / 77", "0.05%"),
    240: (26747.84, 500, "15 / 46", "1.70%"),
    300: (42131.56, 500, "14 / 71", "0.58%"),
}


def electrons(consort: Consort) -> Iterator[Row]:
    yield ["points", "centralized (paper)", "objective", "gap", "paper's gap", "outer / inner", "paper's"]
    for points in (60, 90, 120):
        central, beta, counts, gap = ELECTRONS[points]
        flags = method("two-level", beta=beta, gamma=2, omega=0.5, eps3=3e-6, c1=1e9, c3=0.05, a1=2)
        ours = consort.solve("electrons-split", *flags, f"--tol={UNREACHED}", params={"n": points}, traced=True)
        yield [
            points,
            central,
            f"{ours.objective:.2f}",
            ours.gap(central),
            gap,
            f"{ours.outer} / {ours.iterations}",
            counts,
        ]


def electrons_auto(consort: Consort) -> Iterator[Row]:
    yield ["points", "centralized (paper)", "status", "objective", "gap", "paper's gap", "iterations"]
    for points, (central, _, _, gap) in ELECTRONS.items():
        ours = consort.solve("electrons", params={"n": points})
        yield [points, central, ours.status, f"{ours.objective:.2f}", ours.gap(central), gap, ours.iterations]


def write_network(folder: Path, nodes: int, edges: int) -> list[tuple[int, int]]:
    """A path with short chords, so that a run of nodes has few edges to the rest."""
    random, pairs = Random(nodes), {(node, node + 1) for node in range(nodes - 1)}
    while len(pairs) < edges:
        first = random.randrange(nodes - 2)
        pairs.add((first, min(nodes - 1, first + random.randint(2, 8))))
    arcs = []
    sizes: list[list[float]] = [[] for _ in range(nodes)]
    for one, other in sorted(pairs):
        b, c = -random.uniform(1, 3), random.uniform(-1, 1)
        arcs += [[one, other, b, c], [other, one, b, -c]]
        for end in (one, other):
            sizes[end].append(math.hypot(b, c))
    rows = [
        [node, random.uniform(1, 3), sum(own) * random.uniform(0.9, 1.1), len(own), random.uniform(0.1, 0.5), 1]
        for node, own in enumerate(sizes)
    ]
    for name, header, table in [
        ("nodes", "id demand a degree square_cost linear_cost", rows),
        ("arcs", "from to b c", arcs),
    ]:
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header.split(), *table])
    return sorted(pairs)


# Table 2 of Sun and Sun, for 2, 3 and 4 regions.
FLOWS = {
    (14, 20): [("15 / 33", "0.21%"), ("24 / 44", "0.47%"), ("24 / 53", "3.08%")],
    (118, 179): [("13 / 30", "0.40%"), ("13 / 38", "0.46%"), ("16 / 40", "0.86%")],
    (1354, 1710): [("22 / 54", "0.46%"), ("24 / 59", "0.70%"), ("39 / 86", "1.18%")],
}


def flow(consort: Consort) -> Iterator[Row]:
    yield [
        "nodes",
        "regions",
        "centralized",
        "gap",
        "paper's gap",
        "outer / inner",
        "paper's",
        "gap with defaults",
        "inner",
    ]
    data = f"--data={consort.folder}"
    for (nodes, edges), printed in FLOWS.items():
        pairs = write_network(consort.folder, nodes, edges)
        central = consort.centralized("flow", data, params={"regions": 1}).objective
        for regions, (counts, gap) in enumerate(printed, start=2):
            cut = [pair for pair in pairs if pair[0] * regions // nodes != pair[1] * regions // nodes]
            links = len({(node, end * regions // nodes) for pair in cut for node in pair for end in pair})
            flags = method("two-level", beta=1000, gamma=1.5, omega=0.75, eps3=math.sqrt(links) * 1e-5, c1=1e9, c3=1e-3)
            params: Numbers = {"regions": regions}
            ours = consort.solve("flow", data, *flags, f"--tol={UNREACHED}", params=params, traced=True)
            usual = consort.solve("flow", data, *method("two-level"), params=params)
            steps = f"{ours.outer} / {ours.iterations}"
            yield [
                nodes,
                regions,
                f"{central:.2f}",
                ours.gap(central),
                gap,
                steps,
                counts,
                usual.gap(central),
                usual.iterations,
            ]


def kink(consort: Consort) -> Iterator[Row]:
    yield ["rounding", "method, with ρ = 4", "status", "iterations", "last four misses of x = y"]
    for rounding in (0.01, 0.0):
        for name, options in [("admm", {"rho": 4.0}), ("two-level", {"beta": 2.0})]:
            flags = [*method(name, **options), "--max-iterations=5000", "--tol=1e-3"]
            ours = consort.solve("kink", *flags, params={"rounding": rounding}, traced=True)
            misses = ", ".join(f"{float(row['violation']):.1g}" for row in ours.trace[-4:])
            yield [rounding, f"`{name}`", ours.status, ours.iterations, misses]


def camshape(consort: Consort) -> Iterator[Row]:
    yield ["method", "ended by", "outer / inner", "paper's", "objective", "gap", "violation"]
    central = consort.centralized("camshape")
    common = {"beta": 4, "omega": 0.75, "gamma": 2, "a1": 2, "eps1": 1e-4, "eps3": 1e-3}
    ell = common | {"c1": 1e-3, "c3": 0.1}
    ella = common | {"c1": 0.1, "c3": 1, "eps5": 1e-4, "eps6": 1e-4, "a6": 2, "bmax": 0.1}
    ellada = ella | {"eta_w": 0.001, "eta_theta": 0.001, "sigma": 0.1, "eta_l": 5, "eta_step": 1, "memory": 3}
    for name, options, outer, inner in [("ell", ell, 7, 317), ("ella", ella, 11, 151), ("ellada", ellada, 11, 84)]:
        flags = [*method(name, **options), f"--tol={UNREACHED}", "--max-iterations=20000"]
        answer = consort.solve("camshape", *flags, traced=True)
        trace, last = answer.trace, "the limit" if answer.status == "iteration_limit" else "rule (25)"
        at_count = next(row for row in trace if int(row["outer"]) == outer)
        for end, row, printed in [("the paper's count", at_count, f"{outer} / {inner}"), (last, trace[-1], "")]:
            objective, steps = float(row["objective"]), f"{row['outer']} / {row['iteration']}"
            gap, violation = objective / central.objective - 1, float(row["violation"])
            yield [f"`{name}`", end, steps, printed, f"{objective:.2f}", f"{gap:+.1%}", f"{violation:.1e}"]
    yield ["`auto`", "verified", central.iterations, "", f"{central.objective:.2f}", "", f"{central.violation:.1e}"]


def closed_loop(solve: Callable[..., Answer]) -> tuple[list[list[float]], int]:
    """The levels over 300 s of control, on a plant that takes ten steps for each of the controller's."""
    levels, path, iterations = [12.6, 12.4, 5.0, 4.5], [], 0
    for _ in range(30):
        answer = solve(params={f"h{tank}": level for tank, level in enumerate(levels, start=1)})
        one, two = 3.14 * answer.values["one.v"][0][0], 3.29 * answer.values["two.v"][0][0]
        for _ in range(10):
            out = [drain * math.sqrt(level) for drain, level in zip([3.145, 2.525] * 2, levels, strict=True)]
            inflow = [out[2] + 0.43 * one, out[3] + 0.34 * two, 0.66 * two, 0.57 * one]
            levels = [levels[tank] + (inflow[tank] - out[tank]) / [28, 32][tank % 2] for tank in range(4)]
        path.append(levels)
        iterations += answer.iterations
    return path, iterations


def tanks(consort: Consort) -> Iterator[Row]:
    yield ["method", "largest distance from centralized MPC (cm)", "inner iterations", "fewer than `ell`"]
    central, _ = closed_loop(partial(consort.centralized, "tanks"))
    common = {"omega": 0.75, "gamma": 2, "lambda": 10, "a1": 2, "c3": 0.1, "eps3": 1e-3}
    ella = common | {"c1": 100, "eps1": 1, "c4": 40, "a4": 2, "eps5": 1e-3, "eps6": 2.5e-5, "bmax": 0.1}
    ellada = ella | {"memory": 10, "sigma": 1, "eta_l": 0.01, "eta_step": 0.01, "eta_theta": 0.5, "eta_w": 0.05}
    of_ell = 0
    runs = [("ell", "", common | {"c1": 0.01, "eps1": 1e-4}), ("ella", "", ella), ("ellada", "", ellada)]
    for name, remark, options in [*runs, ("ellada", ", default safeguards", ella)]:
        path, iterations = closed_loop(partial(consort.solve, "tanks", *method(name, **options), f"--tol={UNREACHED}"))
        of_ell = of_ell or iterations
        apart = max(
            abs(a - b) for ours, theirs in zip(path, central, strict=True) for a, b in zip(ours, theirs, strict=True)
        )
        yield [f"`{name}`{remark}", f"{apart:.1e}", iterations, f"{of_ell / iterations:.1f}×"]


def cubic(consort: Consort) -> Iterator[Row]:
    yield ["parameters", "status", "x₁", "x₂", "residual", "iterations"]
    yield ["the paper's, as printed", "", 0.4981, 0.4997, "0.22%", 400]
    for label, flags in [
        ("the paper's", method("damped", rho=5, tau=0.1, beta=6, c=8.7)),
        ("defaults", method("damped")),
    ]:
        ours = consort.solve("cubic", *flags)
        one, two = ours.values["x"]
        yield [label, ours.status, f"{one:.5f}", f"{two:.5f}", f"{abs(one + two - 1):.3%}", ours.iterations]


def hvac(consort: Consort) -> Iterator[Row]:
    yield ["parameters", "iterations", "cost", "centralized", "gap", "violation"]
    yield ["the paper's, as printed", 200, 160.54, 153.12, "+4.846%", ""]
    folder = consort.folder / "hvac"
    subprocess.run(
        [consort.binary, "demo", "hvac", "--agents=10", f"--write={folder}"], capture_output=True, check=True
    )
    central = consort.centralized(folder / "hvac.consort").objective
    runs = [
        ("the paper's", method("damped", rho=2, tau=0.1, beta=3, c=8.7), 200),
        ("its ρ and τ, with Theorem 1's β", method("damped", rho=2, tau=0.1), 3000),
    ]
    runs += [("defaults", method("damped"), 20000)]
    for label, flags, iterations in runs:
        last = consort.solve(folder / "hvac.consort", *flags, f"--max-iterations={iterations}", traced=True).trace[-1]
        cost, violation = float(last["objective"]), float(last["violation"])
        yield [
            label,
            last["iteration"],
            f"{cost:.3f}",
            f"{central:.3f}",
            f"{cost / central - 1:+.3%}",
            f"{violation:.1e}",
        ]


def opposed(consort: Consort) -> Iterator[Row]:
    yield ["method, with ρ = 2.5", "status", "iterations", "x", "cost"]
    for name in ("admm", "cadmm-prox", "caladin-prox"):
        ours = consort.solve("opposed", *method(name, rho=2.5), "--max-iterations=1000")
        yield [f"`{name}`", ours.status, ours.iterations, f"{ours.values['x'][0]:.4f}", f"{ours.objective:.4f}"]


def saddle(consort: Consort) -> Iterator[Row]:
    yield ["method", "restart", "status", "iterations", "x", "cost"]
    for name in ("cadmm-prox", "caladin-prox"):
        for label, options in [("off", {"perturb": 0.0}), ("on", {})]:
            ours = consort.solve("saddle", *method(name, linearized=1, **options))
            yield [
                f"`{name}`",
                label,
                ours.status,
                ours.iterations,
                f"{ours.values['x'][0]:.4f}",
                f"{ours.objective:.4f}",
            ]


TABLES = {
    table.__name__: table
    for table in (kink, cubic, opposed, saddle, camshape, tanks, flow, hvac, electrons, electrons_auto)
}


def markdown(rows: list[Row]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def replace_table(page: Path, name: str, table: str) -> None:
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    page.write_text(re.sub(f"{start}.*{end}", f"{start}\n{table}\n{end}", page.read_text(), flags=re.DOTALL))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--bin", help="the consort to run; by default it is built in release mode")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no such table: {', '.join(sorted(unknown))}")
    if not options.bin:
        subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
    for name in options.tables or TABLES:
        with tempfile.TemporaryDirectory() as folder:
            table = markdown(
                list(TABLES[name](Consort(options.bin or str(ROOT / "target/release/consort"), Path(folder))))
            )
        print(f"{name}\n\n{table}\n", flush=True)
        replace_table(PAGE, name, table)


if __name__ == "__main__":
    main()
