"""A forked worker inherits thread pools without their threads, so none may outlive its call or its solver."""

import subprocess
import sys

import pytest

SCRIPT = """
import os, pickle, signal, sys
import consort

{work}

work(sys.argv[1] + "/parent")
if (child := os.fork()) == 0:
    signal.alarm(120)
    work(sys.argv[1] + "/child")
    os._exit(0)
sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""

# More numbers than are written on one thread.
ANSWERS = """
def work(path):
    solver = consort.Solver(consort.Model("agent a[i in 0..9000] { var x; minimize (x - i)^2 }"), backend="cpu")
    result = solver.solve()
    result.save_json(path + ".json")
    result.save_csv(path)
    result.save_csv(path + "-by-index", by_index=True)
    solver.warm_start(pickle.loads(pickle.dumps(consort.Result.from_file(path + ".json"))))
    assert abs(solver.solve().values["a.x"][-1, 0] - 8999) < 1
    solver.describe()
    solver.save_report(path + ".html")
"""

# Large enough to be cut into agents.
MATRICES = """
import cvxpy as cp
from consort.cvxpy import Consort

def work(path):
    x = cp.Variable(3000)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 3000, x >= 0])
    assert abs(problem.solve(solver=Consort(), backend="cpu") - 3000) < 10
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.parametrize("work", [ANSWERS, MATRICES], ids=["answers", "matrices"])
def test_a_forked_worker_does_what_its_parent_did(work, tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT.format(work=work), tmp_path], check=True)
