"""Pass a block's fitted rows through a method's screen for bad ones, whole folds at a time.

A fold's edges depend only on its unit's count of rows, so the same rows are dropped under any batches.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.models.chunks import edges_of, split_runs
from fleetwatch.stages.fit.held_out import FOLD_ROWS


@dataclass
class Fitted:
    """Runs of rows to be fitted. `rows` has z, mode, pattern, segment and marks, with the rows last."""

    unit: Ints
    keys: Ints
    starts: Ints
    rows: Arrays

    def only(self, keep: Bools) -> "Fitted":
        kept = np.flatnonzero(keep)
        rows = {name: values.take(kept, -1) for name, values in self.rows.items()}
        return replace(self, starts=np.searchsorted(kept, self.starts), rows=rows)


class RowScreen:
    def __init__(self, find: Callable[[Floats, Floats, Ints], Bools], outputs: int, dropped: Floats) -> None:
        """`find` is the method's `find_bad_rows`. It counts each unit's bad rows in `dropped`."""
        self._find, self._outputs, self._dropped = find, outputs, dropped
        self._held: Fitted | None = None  # the last unit's rows that may not yet make a fold

    def step(self, fitted: Fitted) -> Fitted:
        """The rows that are settled, which may include some of earlier batches."""
        length = fitted.starts[-1] - fitted.starts[-2]
        if self._held is not None and len(fitted.unit) == 1 and fitted.unit[0] == self._held.unit[0]:
            length += self._held.starts[-1]
        # A unit's last fold takes in a remainder of under half a fold, so that much is always kept.
        waiting = length - max(length - FOLD_ROWS // 2, 0) // FOLD_ROWS * FOLD_ROWS
        held = self._held
        if waiting > fitted.starts[-1]:
            held, fitted = None, _joined(held, fitted)
        settled, self._held = _split(fitted, waiting)  # before the joining, so that rows are copied once
        return self._without_bad(_joined(held, settled))

    def finish(self) -> Fitted | None:
        held, self._held = self._held, None
        return held and self._without_bad(held)

    def _without_bad(self, fitted: Fitted) -> Fitted:
        rows, lengths = fitted.rows, np.diff(fitted.starts)
        edges, run, place = split_runs(fitted.starts, np.zeros_like(lengths), FOLD_ROWS)
        edges = edges[np.append((place == 0) | (lengths[run] - place >= FOLD_ROWS // 2), True)]
        z, measured = rows["z"], rows.pop("measured", rows["z"][-self._outputs :])
        if rows["mode"].any() or rows["segment"].any():
            labels = [np.repeat(edges[:-1], np.diff(edges)), rows["segment"], rows["mode"]]
            order, bad = np.lexsort(labels[::-1]), np.empty(z.shape[1], bool)
            alike = edges_of(*(label[order] for label in labels))
            bad[order] = self._find(z.take(order, 1), measured.take(order, 1), alike)
        else:
            bad = self._find(z, measured, edges)
        if "usual" in rows:
            bad &= ~rows.pop("usual")
        if not bad.any():
            return fitted
        sound = fitted.only(~bad)
        self._dropped[fitted.unit] += lengths - np.diff(sound.starts)
        return sound


def _joined(held: Fitted | None, fitted: Fitted) -> Fitted:
    if held is None or not held.starts[-1]:
        return replace(fitted, rows=fitted.rows | {"z": np.ascontiguousarray(fitted.rows["z"])})
    rows = {name: np.concatenate([held.rows[name], values], -1) for name, values in fitted.rows.items()}
    later = slice(int(fitted.unit[0] == held.unit[0]), None)  # the runs that are not the held unit's
    unit, keys = np.append(held.unit, fitted.unit[later]), np.append(held.keys, fitted.keys[later])
    return Fitted(unit, keys, np.append(0, fitted.starts[later] + held.starts[-1]), rows)


def _split(fitted: Fitted, waiting: int) -> tuple[Fitted, Fitted]:
    """All but the last `waiting` rows, and those."""
    cut = fitted.starts[-1] - waiting
    first = {name: values[..., :cut] for name, values in fitted.rows.items()}
    last = {name: values[..., cut:].copy() for name, values in fitted.rows.items()}
    return (
        replace(fitted, starts=fitted.starts.clip(max=cut), rows=first),
        Fitted(fitted.unit[-1:], fitted.keys[-1:], np.array([0, waiting]), last),
    )
