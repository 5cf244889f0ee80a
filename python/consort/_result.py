"""The answer to a solve, as NumPy arrays and data frames."""

import importlib
import importlib.util
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._tables import Path

Status = Literal["solved", "infeasible", "unbounded", "stalled", "iteration_limit", "time_limit", "interrupted"]


@dataclass(frozen=True, eq=False)
class Result:
    """The point that a solve ended at, with its figures measured on the model as written.

    `values` and `prices` have a flat array for each shared variable and total, and a row for each agent under names
    such as `car.rate`. If the agents' rows differ in length, that is an array of arrays.
    """

    status: Status
    objective: float
    violation: float
    stationarity: float
    gap: float
    iterations: int
    finish_iterations: int
    method: str
    backend: str
    setup_seconds: float
    solve_seconds: float
    message: str | None
    warnings: list[str]
    values: dict[str, NDArray[Any]] = field(repr=False)
    prices: dict[str, NDArray[Any]] = field(repr=False)
    _solution: _native.Solution = field(repr=False)

    @classmethod
    def _of(cls, solution: _native.Solution) -> "Result":
        values, prices = _arrays(solution.values()), _arrays(solution.prices())
        return cls(**solution.figures(), values=values, prices=prices, _solution=solution)

    @classmethod
    def from_file(cls, path: Path) -> "Result":
        """Reads what `save_json` or `consort solve --output` wrote."""
        return cls._of(_native.Solution.from_file(path))

    @property
    def solved(self) -> bool:
        """Whether the violation, the stationarity and the gap are all within the tolerance."""
        return self.status == "solved"

    def labels(self, name: str) -> list[str]:
        """A text for each entry of a shared variable, a total or an agent declaration: its keys or indices."""
        labels = self._solution.labels(name)
        if labels is None:
            raise KeyError(f"the model has no shared variable, total or agent `{name}`")
        return labels

    def to_frame(self, name: str, library: Literal["pandas", "polars"] | None = None) -> Any:
        """A data frame with a row for each number: its `key`, and its `value`, `price` or both.

        Under an agent's key, a var's entries are told apart by their `index`, and constraints by their `position`.
        By default it is one of pandas, or of polars if only that is installed.
        """
        found = {title: all[name] for title, all in [("value", self.values), ("price", self.prices)] if name in all}
        if not found:
            raise KeyError(f"there is no `{name}`; the names are {', '.join(self.values | self.prices)}")
        agent, dot, _ = name.partition(".")
        columns: dict[str, Any] = {"key": self.labels(agent)}
        if dot:
            counts = np.array([len(row) for row in next(iter(found.values()))], dtype=np.int64)
            columns["key"] = np.repeat(np.array(columns["key"], dtype=object), counts).tolist()
            if (indices := self._solution.indices(name)) is not None:
                columns["index"] = indices
            elif (counts != 1).any():
                columns["position"] = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        for title, array in found.items():
            columns[title] = np.concatenate(array) if array.dtype == object else array.flatten()
        libraries = [library] if library else ["pandas", "polars"]
        for installed in filter(importlib.util.find_spec, libraries):
            return importlib.import_module(installed).DataFrame(columns)
        raise ImportError(f"to_frame needs {' or '.join(libraries)}: pip install {libraries[0]}")

    def save_json(self, path: Path) -> None:
        """Writes the answer as `consort solve --output FILE.json` does."""
        self._solution.save_json(path)

    def save_csv(self, folder: Path) -> None:
        """Writes a table for each name, as `consort solve --output DIR/` does."""
        self._solution.save_csv(folder)


def _arrays(named: Iterable[tuple[str, bytearray, list[int] | None]]) -> dict[str, NDArray[Any]]:
    return {name: _by_agent(np.frombuffer(numbers, dtype=np.float64), counts) for name, numbers, counts in named}


def _by_agent(numbers: NDArray[np.float64], counts: list[int] | None) -> NDArray[Any]:
    if counts is None:
        return numbers
    if len(set(counts)) <= 1:
        return numbers.reshape(len(counts), max(counts, default=0))
    return np.fromiter(np.split(numbers, np.cumsum(counts)[:-1]), dtype=object, count=len(counts))
