"""The two ends of the `ranking` table, for each output."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Floats
from fleetwatch.core.columns import column, positions, texts
from fleetwatch.reporting.packing import listed
from fleetwatch.reporting.times import as_floats
from fleetwatch.store.parts import read_table
from fleetwatch.store.stored import Stored

_MOST_AT_AN_END, _MOST_IN_ALL = 500, 10_000


class Ranking(NamedTuple):
    # For each output: "unit", "difference" and "share", and how many were "ranked".
    ends: list[dict[str, Any]]
    own: dict[str, Floats]  # for the units asked for, (m, 2) the difference and the share


def ranking_of(stored: Stored, units: Sequence[str]) -> Ranking | None:
    if "ranking" not in stored.manifest["tables"]:
        return None
    outputs = len(stored.manifest["columns"]["outputs"])
    most = min(_MOST_AT_AN_END, _MOST_IN_ALL // outputs + 1)
    ranked, own = np.zeros(outputs, np.int64), dict[str, Floats]()
    ends = [(np.empty((0, outputs), object), np.empty((0, outputs, 2)))] * 2
    for part in stored.parts("ranking"):
        table = pa.concat_tables(read_table(stored.folder, part, ["unit", "difference", "share"]))
        if not table.num_rows:
            continue
        found = table["unit"].take(column(np.arange(0, table.num_rows, outputs))).combine_chunks()
        values = np.column_stack([as_floats(table["difference"]), as_floats(table["share"])])
        values, names = values.reshape(-1, outputs, 2), np.array(found.to_pylist(), object)
        own |= {names[i]: values[i].copy() for i in np.flatnonzero(positions(found, texts(units)) >= 0)}
        ranked += np.isfinite(values[..., 0]).sum(axis=0)
        owners = np.broadcast_to(names[:, None], values.shape[:2])
        ends = [_extremes(held, owners, values, sign, most) for held, sign in zip(ends, (1, -1), strict=True)]
    names, values = (np.concatenate([low, high[::-1]]) for low, high in zip(*ends, strict=True))
    return Ranking([_rows(names[:, j], values[:, j], int(ranked[j])) for j in range(outputs)], own)


def _extremes(held: tuple[Array, Floats], names: Array, values: Floats, sign: int, most: int) -> Any:
    names, values = np.concatenate([held[0], names]), np.concatenate([held[1], values])
    order = np.argsort(sign * values[..., 0], axis=0)[:most]
    return np.take_along_axis(names, order, 0), np.take_along_axis(values, order[..., None], 0)


def _rows(names: Array, values: Floats, ranked: int) -> dict[str, Any]:
    """In a small fleet the two ends overlap."""
    rows = list({names[i]: i for i in np.flatnonzero(np.isfinite(values[:, 0]))}.values())
    difference, share = listed(values[rows].T, 3)
    return {"unit": names[rows].tolist(), "difference": difference, "share": share, "ranked": ranked}
