"""One pass over the `units` table: the units that matter most, and totals over all of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.core.columns import column, positions, texts
from fleetwatch.core.errors import InputError, suggest
from fleetwatch.core.status import STATES
from fleetwatch.reporting.times import as_floats
from fleetwatch.store.stored import Stored

MOST_LISTED = 10_000
_PEERS = 2000
_ORDER = [("level", "descending"), ("excess", "descending"), ("unit", "ascending")]


@dataclass
class ListedFleet:
    listed: pa.Table  # most urgent first, with each unit's "position" in the whole table
    clusters: dict[int, list[int]]  # units in each state
    # The "units" that never had an alarm, their "scored" rows, and those that each monitor flagged.
    quiet: Counter[str]
    span: tuple[float, float]
    peers: Ints  # (2, k) the position and cluster of evenly spaced units


def survey(stored: Stored, chosen: Sequence[str] = (), also: Sequence[str] = ()) -> ListedFleet:
    """The `chosen` units, which have to exist, are listed however well they are, and `also` these."""
    stride = -(-stored.manifest["summary"]["units"]["total"] // _PEERS)
    wanted = texts(list({*chosen, *also}))
    best: list[pa.Table] = []
    asked, peers, seen = [], [], 0
    states, quiet, first, last = Counter[tuple[int, int]](), Counter[str](), np.inf, -np.inf
    for batch in stored.batches("units"):
        if not batch.num_rows:
            continue
        names, position = batch["unit"].combine_chunks(), seen + np.arange(batch.num_rows)
        seen += batch.num_rows
        level, cluster = _index(batch["state"], STATES), as_floats(batch["cluster"]).astype(np.int64)
        faulty = (_index(batch["status"], ["ok"]) < 0) & (level < STATES.index("alarm"))
        excess = np.where(faulty, np.inf, _newest_excess(batch, stored.monitors))
        for name, values in (("level", level), ("excess", excess), ("position", position)):
            batch = batch.append_column(name, column(values))
        best = [_most_urgent([*best, batch])]
        asked.append(batch.take(column(np.flatnonzero(positions(names, wanted) >= 0))))

        peers.append(np.stack([position, cluster])[:, position % stride == 0])
        codes, counts = np.unique(cluster * len(STATES) + level, return_counts=True)
        states.update({divmod(int(code), len(STATES)): int(n) for code, n in zip(codes, counts, strict=True)})
        calm = as_floats(batch["alarms"]) == 0
        quiet.update(units=int(calm.sum()), scored=int(as_floats(batch["scored"])[calm].sum()))
        quiet.update({name: int(as_floats(batch[f"flagged_{name}"])[calm].sum()) for name in stored.monitors})
        first = np.fmin.reduce(as_floats(batch["first"]), initial=first)
        last = np.fmax.reduce(as_floats(batch["last"]), initial=last)

    extra = pa.concat_tables(asked)
    for unit in set(chosen) - set(extra["unit"].to_pylist()):
        near = suggest(unit, best[0]["unit"].to_pylist())
        raise InputError(f"This result has no unit {unit!r}.{near} The `units` table lists them.")
    extra = extra.filter(pc.invert(pc.is_in(extra["unit"], value_set=best[0]["unit"])))
    clusters = {k: [states[k, i] for i in range(len(STATES))] for k in sorted({k for k, _ in states})}
    return ListedFleet(pa.concat_tables([*best, extra]), clusters, quiet, (first, last), np.hstack(peers))


def _index(values: pa.ChunkedArray, among: Sequence[str]) -> Ints:
    return positions(values.combine_chunks(), texts(among))


def _newest_excess(units: pa.Table, monitors: list[str]) -> Floats:
    with np.errstate(all="ignore"):
        ratios = [as_floats(units[f"t2_{n}"]) / as_floats(units[f"limit_{n}"]) for n in (*monitors, "unit")]
    return np.asarray(np.fmax.reduce(ratios, initial=0.0))


def _most_urgent(tables: list[pa.Table]) -> pa.Table:
    table = pa.concat_tables(tables)
    return table.take(pc.sort_indices(table, _ORDER)[:MOST_LISTED]).combine_chunks()
