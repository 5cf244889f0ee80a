"""Models, and solvers that keep their work from one solve to the next."""

import os
import warnings
from collections.abc import Callable, Mapping
from typing import TypeAlias

from . import _checks, _native
from ._errors import ModelError, SettingsError
from ._native import Progress
from ._result import Result
from ._start import Start, flatten
from ._tables import Path, Table, gather

Setting: TypeAlias = float | Path | None
Callback: TypeAlias = Callable[[Progress], object]


class Model:
    """A model whose text has been checked. It can be solved with any data."""

    def __init__(self, text: str) -> None:
        _checks.require(isinstance(text, str), "text", text, "a str", "`Model.from_file` reads a file")
        try:
            self._native = _native.Model(text)
        except ModelError:
            if "\n" in text or not text.endswith(".consort"):
                raise
            raise ModelError(f"`{text}` is a file's name, not a model's text; `Model.from_file` reads a file") from None

    @classmethod
    def from_file(cls, path: Path) -> "Model":
        """Reads a model. By default, its tables are the files beside it."""
        _checks.path("path", path)
        model = cls.__new__(cls)
        model._native = _native.Model.from_file(path)
        return model

    @property
    def text(self) -> str:
        """The model's text."""
        return self._native.text()

    def solve(
        self,
        tables: Mapping[str, Table] | None = None,
        params: Mapping[str, float] | None = None,
        *,
        data: Path | None = None,
        options: Mapping[str, float] | None = None,
        start: Start | None = None,
        callback: Callback | None = None,
        report: Path | None = None,
        **settings: Setting,
    ) -> Result:
        """Solves once. See `Solver` and `Solver.solve` for the arguments; `report` names an HTML page to write."""
        sample = report is not None
        if sample:
            _checks.path("report", report)
        solver = Solver(self, tables, params, data=data, options=options, start=start, sample=sample, **settings)
        result = solver._solve(callback)
        if report is not None:
            solver.save_report(report)
        return result


class Solver:
    """A model expanded with its data, to solve, update and solve again.

    `tables` holds pandas or polars frames, Arrow tables, dicts of columns, or paths. The others are read from the
    folder `data`, or from beside the model. `params` replaces the values of params. `settings` are those of the command
    line, such as `backend`, `method`, `tol` and `time_limit`, and `options` are the method's own. `start` is as for
    `warm_start`. With `sample`, more iterations are checked, so that a report has their objective to plot.
    """

    def __init__(
        self,
        model: Model,
        tables: Mapping[str, Table] | None = None,
        params: Mapping[str, float] | None = None,
        *,
        data: Path | None = None,
        options: Mapping[str, float] | None = None,
        start: Start | None = None,
        sample: bool = False,
        **settings: Setting,
    ) -> None:
        hint = "`Model.from_file` reads a file, and `Model` a text" if isinstance(model, str | os.PathLike) else ""
        _checks.require(isinstance(model, Model), "model", model, "a `consort.Model`", hint)
        _checks.flag("sample", sample)
        _check_start("start", {} if start is None else start)
        texts = setting_texts(settings, options)
        self._model = model._native
        self._native = _native.Solver(self._model, _gather(self._model, tables, params, data), texts, bool(sample))
        if start is not None:
            self.warm_start(start)

    def solve(self, callback: Callback | None = None) -> Result:
        """Solves, going on from the last solve if there was one. Ending unsolved is no error: see `Result.status`.

        `callback` is called on this thread after each iteration, and stops the solve by returning True. Other threads
        run meanwhile. Ctrl-C raises `KeyboardInterrupt`, and a later call goes on from there.
        """
        return self._solve(callback)

    def _solve(self, callback: Callback | None) -> Result:
        _checks.require(callback is None or callable(callback), "callback", callback, "a function")
        result = Result._of(self._native.solve(callback))
        for warning in result.warnings:
            warnings.warn(warning, RuntimeWarning, stacklevel=3)
        return result

    def update(
        self,
        tables: Mapping[str, Table] | None = None,
        params: Mapping[str, float] | None = None,
        *,
        data: Path | None = None,
    ) -> None:
        """Changes tables and params, and keeps the rest. After an error, the solver is unchanged.

        A path, or all of a table's columns, replace the table. Fewer columns replace just those: in the rows that they
        name if the key is among them, and otherwise in all rows.
        """
        self._native.update(_gather(self._model, tables, params, data))

    def reset(self) -> None:
        """Makes the next solve start from the model's own start."""
        self._native.reset()

    def warm_start(self, answer: Start) -> None:
        """Makes the next solve start from an answer to a similar problem, matched by names and labels.

        It also takes a dict by name of arrays in the shapes of `Result.values`, of frames as `Result.to_frame` gives
        them, or of single numbers. What is NaN or left out starts as the model says.
        """
        _check_start("answer", answer)
        if isinstance(answer, Result):
            self._native.warm_start(answer._solution)
            return
        outline = self._native.outline()
        self._native.start_from(outline, flatten(answer, Result._of(outline)))

    def resume(self, checkpoint: Path) -> None:
        """Makes the next solve go on from a file that the setting `checkpoint` saved."""
        _checks.path("checkpoint", checkpoint)
        self._native.resume(checkpoint)

    def describe(self) -> str:
        """The families of agents and how each is solved, as `consort check` prints them."""
        return self._native.describe()

    def save_report(self, path: Path) -> None:
        """Writes one self-contained HTML page about the last solve."""
        _checks.path("path", path)
        self._native.save_report(path)


def _gather(
    model: _native.Model, tables: Mapping[str, Table] | None, params: Mapping[str, float] | None, data: Path | None
) -> _native.Data:
    _checks.by_name("tables", tables, "tables")
    _checks.by_name("params", params, "numbers")
    if data is not None:
        _checks.path("data", data)
    return gather(model, tables, params, data)


def _check_start(name: str, start: object) -> None:
    hint = "`Result.from_file` reads a saved answer" if isinstance(start, str | os.PathLike) else ""
    _checks.require(isinstance(start, Result | Mapping), name, start, "a `Result` or a dict of arrays by name", hint)
    if not isinstance(start, Result):
        _checks.by_name(name, start, "arrays")


def setting_texts(settings: Mapping[str, Setting], options: Mapping[str, float] | None) -> list[tuple[str, str]]:
    """As the command line gives them."""
    _checks.by_name("options", options, "numbers")
    texts = [(name, _text(name, value)) for name, value in settings.items() if value is not None]
    return texts + [("option", f"{name}={_text(name, value)}") for name, value in (options or {}).items()]


def _text(name: str, value: object) -> str:
    if name in ("checkpoint", "graph") and not isinstance(value, str | os.PathLike):
        raise SettingsError(f"`{name}` must be a path, not {_checks.describe(value)}")
    if isinstance(value, bytes | Mapping | list | tuple | set) or callable(value):
        raise SettingsError(f"`{name}` must be a number, a text or a path, not {_checks.describe(value)}")
    return str(os.fspath(value) if isinstance(value, os.PathLike) else value)
