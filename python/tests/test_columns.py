"""Columns that the model does not declare may hold anything."""

import consort
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

MODEL = consort.Model("table t(key id, cost, x[])\nagent a[r in t] { var v; minimize (v - r.cost - r.x[1])^2 }")
COLUMNS = {"id": ["p", "q"], "cost": [1, 2], "x": [[0, 10], [0, 20]]}
RAGGED = [[1], [2, 3]]
HUGE = pl.Series("big", [2**100, 1], dtype=pl.Int128)


def with_pandas(*extra):
    return pd.concat([pd.DataFrame(COLUMNS), *(pd.Series(cells, name=name) for name, cells in extra)], axis=1)


TABLES = {
    "dict": COLUMNS | {"tags": RAGGED, "Cost": RAGGED, "unit": 1, "short": [1], "cube": np.zeros((2, 2, 2)), 7: None},
    "dict with clashing parts": COLUMNS | {"y": np.eye(2), "y0": [1, 2], "big": HUGE, "\ud800": object()},
    "pandas": with_pandas(("tags", RAGGED), ("note", [1, 2]), ("note", [{}, None])),
    "pandas' index": with_pandas().set_axis(pd.MultiIndex.from_tuples([(1, 2), (3, 4)], names=["n", "n"])),
    "polars": pl.DataFrame(COLUMNS | {"tags": RAGGED, "s": [{"a": 1}, {"a": 2}]}).with_columns(
        HUGE, many=pl.concat_list(HUGE), never=pl.Series([2**62, 0]).cast(pl.Datetime("ms", "UTC"))
    ),
    "polars' Int128, declared": pl.DataFrame(COLUMNS).cast({"cost": pl.Int128, "x": pl.List(pl.Int128)}),
    "Arrow": pa.table([*COLUMNS.values(), RAGGED, [None, [1]]], names=[*COLUMNS, "tags", "tags"]),
    "Arrow batch": pa.record_batch(COLUMNS | {"tags": RAGGED}),
    "Arrow in pandas": pa.table(COLUMNS | {"tags": RAGGED}).to_pandas(types_mapper=pd.ArrowDtype),
}


@pytest.mark.parametrize("table", TABLES)
def test_other_columns_are_ignored(table, capfd):
    solver = consort.Solver(MODEL, {"t": TABLES[table]})
    solver.update({"t": TABLES[table]})
    result = solver.solve()
    assert result.labels("a") == ["p", "q"]
    assert result.values["a.v"].ravel() == pytest.approx([11, 22], rel=1e-3)
    assert not capfd.readouterr().err


def test_one_column_of_a_matrix_can_be_declared():
    model = consort.Model("table t(x1)\nagent a[r in t] { var v; minimize (v - r.x1)^2 }")
    assert model.solve({"t": COLUMNS}).values["a.v"].ravel() == pytest.approx([10, 20], rel=1e-3)


def test_an_ignored_title_still_serves_a_hint():
    with pytest.raises(consort.DataError, match="did you mean `cots`"):
        MODEL.solve({"t": {"id": ["p"], "cots": [1], "x": [[1, 2]]}})
    with pytest.raises(consort.DataError, match="declares no column `cots`"):
        consort.Solver(MODEL, {"t": COLUMNS}).update({"t": {"cots": [1, 2]}})


def test_a_vector_of_all_other_columns_ignores_none():
    with pytest.raises(consort.DataError, match="`tags`: its rows differ in length"):
        consort.Model("table t(x[*])\nshared s\nminimize s^2").solve({"t": {"a": [1, 2], "tags": RAGGED}})


def test_a_missing_category_of_arrow_is_named():
    ids = pa.chunked_array([pa.array(["p", None]).dictionary_encode()])
    with pytest.raises(consort.DataError, match="row 1, column `id`"):
        MODEL.solve({"t": pa.table(COLUMNS | {"id": ids})})
