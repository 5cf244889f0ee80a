"""Data frames, dicts of arrays and paths, as the columns that the solver reads."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import compress
from numbers import Integral, Real
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._errors import DataError, SettingsError
from ._key_types import key_type, zoned_labels

# Beyond this, two whole numbers may be the same float, which keys must not be.
_MAX_EXACT = 2**53


class Frame(Protocol):
    """A pandas or polars data frame, or an Arrow table."""

    @property
    def columns(self) -> Iterable[Any]: ...

    def __getitem__(self, key: Any, /) -> Any: ...


Path: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = Path | Frame | Mapping[str, ArrayLike]


def gather(
    model: _native.Model, tables: Mapping[str, Table] | None, params: Mapping[str, float] | None, data: Path | None
) -> _native.Data:
    """All that was given, for the solver."""
    gathered = _native.Data()
    if data is not None:
        gathered.directory(data)
    for name, value in (params or {}).items():
        try:
            gathered.param(name, value)
        except TypeError:
            raise SettingsError(f"the param `{name}` must be a number, not {value!r}") from None
    for name, table in (tables or {}).items():
        if isinstance(table, str | os.PathLike):
            gathered.file(name, table)
        else:
            _add_table(gathered, model, name, table)
    return gathered


def _add_table(data: _native.Data, model: _native.Model, name: str, table: Any) -> None:
    columns = [(str(title).encode(errors="replace").decode(), column) for title, column in _columns(name, table)]
    if not columns:
        raise DataError(f"table `{name}` has no columns")
    parts = [[f"{title}{at}" for at in range(_width(column))] for title, column in columns]
    titles = [title for title, _ in columns] + [title for flat in parts for title in flat]
    read = set(compress(titles, model.columns_read(name, titles)))
    added: set[str] = set()
    for (given, column), flat in zip(columns, parts, strict=True):
        if given not in read and read.isdisjoint(flat):
            # Its cells may be anything. Its title is for the hint about a misspelt column.
            for title in flat or [given]:
                data.labels(name, title, [])
            continue
        zoned = zoned_labels(column)
        for title, array in _flat_columns(name, given, column if zoned is None else zoned):
            if title in added and title in read:
                raise DataError(f"table `{name}` has two columns `{title}`")
            added.add(title)
            if _holds_numbers(array):
                data.numbers(name, title, array.astype(np.float64).tobytes())
            else:
                data.labels(name, title, _labels(array))
            data.key_type(name, title, json.dumps(key_type(column, array)))


def _columns(name: str, table: Any) -> Iterable[tuple[object, Any]]:
    if isinstance(table, Mapping):
        return table.items()
    # pandas comes first, since it has an attribute for each of its columns.
    if hasattr(table, "columns") and hasattr(table, "index"):
        # A key is often pandas' index.
        levels = [(at, it) for at, it in enumerate(table.index.names) if it is not None and it not in table.columns]
        return [*((level, table.index.get_level_values(at)) for at, level in levels), *table.items()]
    if hasattr(table, "get_columns"):
        return [(series.name, series) for series in table.get_columns()]
    if hasattr(table, "column_names") and hasattr(table, "columns"):
        return zip(table.column_names, table.columns, strict=True)
    raise DataError(f"table `{name}` must be a data frame, a dict of columns or a path, not {type(table).__name__}")


def _width(column: Any) -> int:
    """The length of a column's first vector, or 0 if it has none. No other cell is touched."""
    try:
        if len(getattr(column, "shape", ())) > 1:
            return int(column.shape[1])
        if len(column) == 0:
            return int(getattr(column.dtype, "size", 0))  # polars' Array
        if not _may_hold_vectors(column):
            return 0
        first = getattr(column, "iloc", column)[0]
        first = first.as_py() if hasattr(first, "as_py") else first
        return 0 if isinstance(first, str | bytes | Mapping | Set) else len(first)
    except Exception:  # The column may be one that the model ignores, and each library has errors of its own.
        return 0


def _may_hold_vectors(column: Any) -> bool:
    """polars panics at some cells that Python cannot hold, such as dates after the year 9999."""
    dtype: Any = getattr(column, "dtype", None)
    return not hasattr(dtype, "is_nested") or hasattr(dtype, "inner") or dtype.is_object()


def _flat_columns(table: str, title: str, column: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """A column of vectors becomes `title0`, `title1`, ..., as in a file."""
    if isinstance(column, np.ma.MaskedArray):
        column = np.where(np.ma.getmaskarray(column), np.array(None), column.data)
    elif hasattr(column, "to_list") and "Int128" in str(column.dtype):  # NumPy has no such type.
        column = column.to_list()
    try:
        # NumPy would turn a NaN among texts into the key "nan".
        array = np.array(column, dtype=object) if isinstance(column, list | tuple) else np.asarray(column)
        if array.dtype == object and array.ndim == 1 and len(array) > 0 and np.ndim(array[0]) == 1:
            array = np.array(array.tolist())
    except ValueError:
        raise DataError(f"table `{table}`, column `{title}`: its rows differ in length") from None
    if array.ndim == 1:
        yield title, array
    elif array.ndim == 2:
        yield from ((f"{title}{at}", array[:, at]) for at in range(array.shape[1]))
    else:
        raise DataError(f"table `{table}`, column `{title}`: it has {array.ndim} dimensions, and may have 1 or 2")


def _holds_numbers(array: NDArray[Any]) -> bool:
    if array.dtype == object:
        return all(abs(int(it)) < _MAX_EXACT if isinstance(it, Integral) else isinstance(it, Real) for it in array)
    if array.dtype.kind in "iu":
        return bool(np.all(np.abs(array.astype(np.float64)) < _MAX_EXACT))
    return array.dtype.kind in "bf"


def _labels(array: NDArray[Any]) -> list[str]:
    if array.dtype.kind == "M":
        # A long table repeats each time, and spelling one is slow.
        times, positions = np.unique(array, return_inverse=True)
        texts = np.datetime_as_string(times, unit="s").astype(object)
        has_fraction = times != times.astype("datetime64[s]")
        texts[has_fraction] = np.datetime_as_string(times[has_fraction])
        texts[np.isnat(times)] = ""
        return list(texts[positions])
    return [cell if isinstance(cell, str) else _label(cell) for cell in array]


def _label(cell: object) -> str:
    """What is missing becomes empty, which is an error in any column that the model reads."""
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    is_missing = (
        cell is None or type(cell).__name__ in ("NAType", "NaTType") or (isinstance(cell, Real) and cell != cell)
    )
    return "" if is_missing else str(cell)
