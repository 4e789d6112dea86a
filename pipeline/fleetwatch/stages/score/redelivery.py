"""Rows that are no newer than what their unit already has: the same again, different, or late."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Bools, Ints
from fleetwatch.core.columns import column, numbers, positions
from fleetwatch.sources.base import Source
from fleetwatch.sources.finding.lakes import review_rewrites
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.scored import Example
from fleetwatch.store.folder import Folder, Part, fingerprint
from fleetwatch.store.parts import read_table

_ROWS_HELD = 1 << 20  # before they are looked up, which bounds the memory


def delivered(source: Source) -> list[dict[str, Any]]:
    """What the manifest keeps of a delivery. Where rows have times, many files share one entry."""
    if source.clock.kind == "row" or len(source.files) < 2:
        return [dict(file) for file in source.files]
    return [
        {
            "path": f"{source.files[0]['path']} and others",
            "size": sum(file["size"] for file in source.files),
            "fingerprint": fingerprint(source.files),
            "files": len(source.files),
        }
    ]


def skip_known_files(source: Source, known: Sequence[Mapping[str, Any]], recipe: Recipe) -> int:
    """Take files that were delivered before out of `source`, and return the count of their rows.

    Rows without times, and rows that were averaged, cannot be recognised one by one.
    """
    timeless = source.clock.kind == "row"
    if not timeless and recipe.period is None:
        return 0
    seen = {(file["path"], file["fingerprint"]) for file in known}
    whole = all((entry["path"], entry["fingerprint"]) in seen for entry in delivered(source))
    again = {file["path"] for file in source.files if whole or (file["path"], file["fingerprint"]) in seen}
    changed = {file["path"] for file in known if "/" in file["path"]} - again  # tables in memory share a name
    source.warnings += [
        f"{file['path']} was delivered before and has changed. Without --time, all its rows count as new."
        for file in source.files
        if timeless and file["path"] in changed
    ]
    if timeless:
        source.warnings += review_rewrites({path for path, _ in seen}, [f["path"] for f in source.files])
    rows = sum(
        len(batch.time) for piece in source.pieces if piece.path in again for batch in piece.read(1 << 14)
    )
    source.pieces = [piece for piece in source.pieces if piece.path not in again]
    source.files = [file for file in source.files if file["path"] not in again]
    return rows


class Redelivery:
    """Looks such rows up by unit, time and digest in those parts of `scores` that could hold them."""

    def __init__(self, recipe: Recipe, folder: Folder, scores: list[Part], names: pa.Array) -> None:
        self._recipe, self._folder, self._scores, self._names = recipe, folder, scores, names
        self._held: list[tuple[Ints, Array, Array, Bools]] = []
        self.notes: Counter[str] = Counter()  # to add to the scorer's
        self.examples: dict[str, Example] = {}

    def __call__(self, unit: Ints, time: Array, digest: Array, kept: Bools) -> None:
        self._held.append((unit, time, digest, kept))
        if sum(len(held[0]) for held in self._held) > _ROWS_HELD:
            self.settle()

    def settle(self) -> None:
        if not any(len(held[0]) for held in self._held):
            return
        unit, time, digest, kept = map(np.concatenate, zip(*self._held, strict=True))
        self._held.clear()
        if self._recipe.period is not None:  # only the periods' averages are stored
            self._count("earlier", kept, unit, time)
            return
        found, same = self._look_up(unit, time, digest)
        self.notes["repeated"] += int(np.count_nonzero(same & kept))
        self._count("changed", found & ~(same & kept), unit, time)
        self._count("late", kept & ~found, unit, time)
        # A row that was scored and now fails `--where` has changed, so it does not count as filtered too.
        withdrawn = int(np.count_nonzero(found & ~kept))
        self.notes.subtract({"filtered": withdrawn, "filtered_before": withdrawn})

    def _look_up(self, unit: Ints, time: Array, digest: Array) -> tuple[Bools, Bools]:
        """Which of these rows were scored, and which of them with the same values."""
        keys = _key(unit, time)
        order = np.argsort(keys)
        keys, wanted = keys[order], self._names.take(column(np.unique(unit)))
        found, same = np.zeros((2, len(keys)), bool)
        for part in self._scores:
            if part["times"][0] > time.max() or part["times"][1] < time.min():
                continue
            for table in read_table(self._folder, part, ["unit", "time", "digest"], wanted):
                for batch in table.to_batches():
                    theirs = _key(
                        positions(batch["unit"], self._names), numbers(batch["time"], time.dtype.name)
                    )
                    place = np.searchsorted(keys, theirs).clip(0, len(keys) - 1)
                    hit = keys[place] == theirs
                    row = order[place[hit]]
                    found[row], same[row] = True, digest[row] == numbers(batch["digest"], np.int32)[hit]
        return found, same

    def _count(self, kind: str, rows: Array, unit: Ints, time: Array) -> None:
        if rows.any():
            first = int(rows.argmax())
            example: Example = {
                "unit": self._names[unit[first]].as_py(),
                "time": self._recipe.clock.show(time[first].item()),
            }
            self.notes[kind] += int(rows.sum())
            self.examples.setdefault(kind, example)


def _key(unit: Ints, time: Array) -> Ints:
    mixed = (unit + 1) * 0x2545F4914F6CDD1D
    return np.asarray((mixed ^ (mixed >> 31)) * 0x1B03738712FAD5C9 + time.view(np.int64))
