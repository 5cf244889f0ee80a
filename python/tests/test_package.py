"""The package, used as its users use it."""

import json
import pickle
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import consort
import numpy as np
import pandas as pd
import polars as pl
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
PLANTS = consort.Model("""\
table plants(key name, cost)
param demand = 7
total supply >= demand
agent plant[p in plants] {
  var output >= 0
  cap: output <= 10
  minimize p.cost * output^2
  supply += output
}""")
COLUMNS = {"name": ["hydro", "gas", "oil"], "cost": [1, 2, 4]}
# A penalty this small keeps the agents apart for as long as the solve is left to run.
ENDLESS = {"method": "admm", "options": {"rho": 1e-12}, "max_iterations": 10**12, "time_limit": 60}


@pytest.mark.parametrize(
    "table",
    [
        COLUMNS,
        {"name": np.array(COLUMNS["name"]), "cost": np.array([1, 0, 2, 0, 4], dtype=">f4")[::2]},
        pd.DataFrame(COLUMNS | {"built": pd.to_datetime(["2001-01-01", None, "2003-01-01"]), "note": None}),
        pd.DataFrame(COLUMNS).set_index("name"),
        pd.DataFrame(COLUMNS).astype({"name": "category", "cost": "Int64"}),
        pl.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS).cast({"name": pl.Categorical, "cost": pl.Decimal(10, 3)}),
        "path",
    ],
)
def test_every_kind_of_table_gives_the_known_optimum(table, tmp_path):
    if isinstance(table, str):
        table = tmp_path / "plants.csv"
        pd.DataFrame(COLUMNS).to_csv(table, index=False)
    result = PLANTS.solve(tables={"plants": table}, tol=1e-7)
    assert result.solved and result.objective == pytest.approx(28)
    np.testing.assert_allclose(result.values["plant.output"], [[4], [2], [1]], rtol=1e-5)
    np.testing.assert_allclose(result.prices["supply"], [8], rtol=1e-5)
    assert result.labels("plant") == COLUMNS["name"]


@pytest.mark.parametrize("x", [np.array([[1, 2], [3, 4]]), [[1, 2], [3, 4]], pl.Series([[1, 2], [3, 4]])])
def test_a_matrix_is_a_vector_column_and_large_keys_stay_apart(x):
    model = consort.Model("table t(key id, x[])\nagent a[r in t] { var v; minimize (v - r.x[1])^2 }")
    result = model.solve({"t": {"id": np.array([2**60, 2**60 + 1]), "x": x}})
    np.testing.assert_allclose(result.values["a.v"], [[2], [4]], rtol=1e-3)
    assert result.labels("a") == [str(2**60), str(2**60 + 1)]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (COLUMNS | {"cost": [1, None, 4]}, "row 1, column `cost`"),
        (COLUMNS | {"cost": np.ma.masked_equal([1, -9, 4], -9)}, "row 1, column `cost`"),
        (COLUMNS | {"name": ["a", float("nan"), "c"]}, "row 1, column `name`"),
        (pd.DataFrame(COLUMNS | {"name": pd.array(["a", None, "c"], dtype="string")}), "row 1, column `name`"),
        (pl.DataFrame(COLUMNS | {"cost": [1, None, 4]}), "row 1, column `cost`"),
        (COLUMNS | {"cost": [1, 2]}, "its length is 2"),
        (COLUMNS | {"cost": 1}, "0 dimensions"),
        (COLUMNS | {"cost": [[1], [2, 3], [4]]}, "differ in length"),
        (pd.DataFrame([["a", 1, 2]], columns=["name", "cost", "cost"]), "two columns `cost`"),
        ({}, "no columns"),
        ([1, 2, 4], "not list"),
    ],
)
def test_a_bad_table_is_explained(table, cause):
    with pytest.raises(consort.DataError, match=cause):
        PLANTS.solve({"plants": table})


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_carry_the_keys(library):
    model = consort.Model("""\
table jobs(key id, size)
total work <= 100
agent job[j in jobs] {
  var x[k in 0..j.size]
  minimize sum((x[k] - k)^2 for k in 0..j.size)
  for k in 0..j.size { work += x[k] }
}""")
    result = model.solve({"jobs": {"id": ["a", "b"], "size": [1, 2]}})
    assert [len(row) for row in result.values["job.x"]] == [1, 2]
    frame = result.to_frame("job.x", library)
    assert type(frame).__module__.startswith(library)
    assert (list(frame["key"]), list(frame["index"])) == (["a", "b", "b"], ["0", "0", "1"])
    np.testing.assert_allclose(frame["value"], [0, 0, 1], atol=1e-3)
    assert list(result.to_frame("work", library).columns) == ["key", "value", "price"]
    with pytest.raises(KeyError, match="job.x"):
        result.to_frame("x")


def test_errors_carry_the_line_and_survive_pickling():
    with pytest.raises(consort.ModelError, match="did you mean `price`") as caught:
        consort.Model("shared price\nminimize (prise - 1)^2")
    assert caught.value.line == pickle.loads(pickle.dumps(caught.value)).line == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"thread": 1}, "did you mean `threads`"),
        ({"backend": "cuda"}, "auto, cpu, gpu"),
        ({"options": {"roh": 1}}, "rho"),
        ({"params": {"demand": "7"}}, "must be a number"),
    ],
)
def test_a_bad_setting_is_explained(arguments, cause):
    with pytest.raises(consort.SettingsError, match=cause):
        PLANTS.solve({"plants": COLUMNS}, **arguments)


def test_a_solver_is_updated_and_its_answers_are_saved(tmp_path):
    solver = consort.Solver(PLANTS, {"plants": COLUMNS}, tol=1e-7, checkpoint=tmp_path / "state")
    first = solver.solve()
    solver.update({"plants": {"cost": [2, 4, 4]}}, {"demand": 2})
    assert solver.solve().objective == pytest.approx(4)
    assert first.objective == pytest.approx(28)
    solver.resume(tmp_path / "state")
    assert solver.solve().iterations <= 1
    solver.save_report(tmp_path / "report.html")
    assert "Price of supply" in (tmp_path / "report.html").read_text()

    first.save_json(tmp_path / "answer.json")
    fresh = consort.Solver(PLANTS, {"plants": COLUMNS})
    fresh.warm_start(consort.Result.from_file(tmp_path / "answer.json"))
    assert fresh.solve().iterations <= 1


def test_a_callback_sees_each_iteration_and_stops_the_solve():
    solver, seen = consort.Solver(PLANTS, {"plants": COLUMNS}, **ENDLESS), []
    result = solver.solve(lambda progress: seen.append((progress.iteration, threading.get_ident())) or len(seen) == 3)
    assert result.status == "interrupted"
    assert seen == [(iteration, threading.get_ident()) for iteration in (1, 2, 3)]
    with pytest.raises(ZeroDivisionError):
        solver.solve(lambda _: 1 / 0)
    with pytest.raises(RuntimeError, match="busy"):
        solver.solve(lambda _: solver.reset())


def test_other_threads_run_during_a_solve_and_ctrl_c_stops_it():
    solver = consort.Solver(PLANTS, {"plants": COLUMNS}, **ENDLESS)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    began = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        solver.solve()
    assert time.monotonic() - began < ENDLESS["time_limit"]
    signal.signal(signal.SIGINT, earlier)
    assert solver.solve(lambda _: True).status == "interrupted"


def test_ctrl_c_stops_a_set_up():
    model = consort.Model("agent a[i in 0..10^5, j in 0..10^5 where i + j == 7] { var x; minimize x^2 }")
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        consort.Solver(model)
    signal.signal(signal.SIGINT, earlier)


def test_the_command_agrees_with_the_package():
    model = EXAMPLES / "charging" / "charging.consort"
    command = [sys.executable, "-m", "consort", "solve", model, "--quiet", "--output", "-"]
    answer = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    np.testing.assert_array_equal(
        consort.Model.from_file(model).solve().values["car.rate"], answer["values"]["car.rate"]
    )
    assert subprocess.run([*command, "--max-iterations", "1"], capture_output=True).returncode == 1
