"""A bounded sample of baseline rows for calibration, with the moments of each fold's unit without it.

Every fold of a unit has a rank, from a hash of the unit's name and the fold's place. The sample is the
folds from the lowest rank up that fit, so it does not depend on how the rows were split into blocks.
"""

from collections.abc import Sequence

import numpy as np

from fleetwatch.core.arrays import Arrays, Floats, Ints
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.chunks import Chunks, chunk_rows, edges_of, patterns, spans, split_runs
from fleetwatch.models.moments import Moments
from fleetwatch.models.sensors.paces import MIXED, merge

FOLD_ROWS = 4096
_RANKS = 256
_FEWEST_ROWS = 4  # of a level, for it to be cut in two


def capacity(columns: int) -> int:
    """The sample's cost at most. A row costs 1, and a fold's moments as many as their size."""
    return max(min(1 << 18, (3 << 20) // columns), 4 * (FOLD_ROWS + 8 * columns))


def lowest_rank(costs: Sequence[Sequence[int]], room: int) -> int:
    """Given each block's cost by rank. The highest rank that has any is always taken."""
    from_rank = np.cumsum(np.sum(costs, axis=0)[::-1])[::-1]
    return min(int(np.count_nonzero(from_rank > room)), max(int(np.count_nonzero(from_rank)) - 1, 0))


def likely_rank(rows: int, room: int) -> int:
    """A rank from which `rows` fitted rows fill the sample one and a half times."""
    return max(int(4 * np.log2(max(rows, 1) / (1.5 * room))), 0)


def _rank(key: Ints, fold: Ints) -> Ints:
    """Each is 2^(−1/4) times as common as the one below."""
    mixed = (key.view(np.uint64) + fold.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xD6E8FEB86659FD93)
    return np.array(np.minimum(-4 * np.log2((mixed + 1.0) / 2.0**64), _RANKS - 1), np.int64)


class Sampler:
    """Keeps a block's folds from rank `floor` up, and raises that to stay within `room`."""

    def __init__(self, columns: int, room: int, floor: int) -> None:
        self._columns, self._room, self.floor = columns, room, floor
        self.costs = np.zeros(_RANKS, np.int64)
        self._kept: list[Arrays] = []

    def step(self, unit: Ints, keys: Ints, starts: Ints, before: Ints, rows: Arrays) -> None:
        """`rows` has z, mode, pattern, segment and marks for fitted rows, which `before` starts counting."""
        edges, run, place = split_runs(starts, before, FOLD_ROWS)
        rank, lengths = _rank(keys[run], place // FOLD_ROWS), np.diff(edges)
        self.costs += np.bincount(
            rank, lengths + 4 * self._columns * (place % FOLD_ROWS == 0), _RANKS
        ).astype(int)
        self.floor = max(self.floor, lowest_rank([self.costs.tolist()], self._room))
        if sum(len(part["rank"]) for part in self._kept) > 2 * self._room:
            self._kept = [self._gathered()]
        taken = np.flatnonzero(rank >= self.floor)
        if len(taken):
            index, lengths = spans(edges[taken], lengths[taken]), lengths[taken]
            part = {name: values.take(index, -1) for name, values in rows.items()}
            part["unit"] = np.repeat(unit[run[taken]], lengths)
            part["rank"] = np.repeat(rank[taken].astype(np.uint8), lengths)
            self._kept.append(part | {"place": spans(place[taken], lengths)})

    def _gathered(self) -> Arrays:
        rows = {name: np.concatenate([part[name] for part in self._kept], -1) for name in self._kept[0]}
        keep = rows["rank"] >= self.floor
        return rows if keep.all() else {name: values.compress(keep, -1) for name, values in rows.items()}

    def finish(
        self, total: Ints, used: Chunks, levels: Chunks, baselines: Baselines
    ) -> tuple[Arrays, Arrays] | None:
        """The pieces and their rows. `used` are the chunks behind `levels`, and `total` each unit's rows."""
        if not self._kept:
            return None
        rows = self._gathered()
        index, level = _rows_of_levels(rows, chunk_rows(total, self._columns), used, levels)
        if not len(index):
            return None
        mixed, counts = levels.pattern == MIXED, levels.count.copy()
        if mixed.any():
            owner = _level_of(levels, used.unit, used.mode, used.pattern, used.segment)
            counts[:] = np.bincount(owner[owner >= 0], used.count[owner >= 0], len(levels)).astype(float)

        # A piece is at most a quarter of its level's rows, or half of a short level's.
        edges = edges_of(level, rows["place"][index] // FOLD_ROWS)
        count, lengths = counts[level[edges[:-1]]], np.diff(edges)
        longest = np.ceil(count / np.where(count < 200, 2, 4))
        even = np.ceil(lengths / np.ceil(lengths / longest)).astype(np.int64)
        edges = split_runs(edges, np.zeros(len(lengths), np.int64), even)[0]
        z, firsts, level = rows["z"].take(index, 1), index[edges[:-1]], level[edges[:-1]]
        moments = _without_pieces(z, edges, levels.take(level), baselines)
        if len(own := np.flatnonzero(mixed[level])):
            rest = _without_mixed_pieces(z, edges, own, used, levels.take(level[own]))
            moments.count[own], moments.dof[own] = rest.count, np.maximum(rest.count - 1, 0)
            moments.mean[own], moments.scatter[own] = rest.mean, rest.scatter
        about = {
            "mode": rows["mode"][firsts].astype(np.int64),
            "rank": rows["rank"][firsts].astype(np.int64),
            "place": rows["place"][firsts],
            "rows": np.diff(edges),
        }
        return moments.arrays() | about, {"z": np.ascontiguousarray(z.T), "marks": rows["marks"][index]}


def _rows_of_levels(rows: Arrays, size: Ints, used: Chunks, levels: Chunks) -> tuple[Ints, Ints]:
    """The sampled rows that were `used`, by level, and each one's level. `size` (U,) is that of a slot."""
    labels, place = [rows[name] for name in ("unit", "mode", "pattern", "segment")], rows["place"]
    edges = edges_of(*labels, place // size[rows["unit"]])
    own = [label[edges[:-1]] for label in labels]
    used_key = _key(used.unit, used.mode, used.pattern, used.segment) + used.start // size[used.unit]
    level = _level_of(levels, *own)
    runs = np.flatnonzero(np.isin(_key(*own) + place[edges[:-1]] // size[own[0]], used_key) & (level >= 0))
    runs = runs[levels.count[level[runs]] >= _FEWEST_ROWS]
    runs = runs[np.argsort(level[runs], kind="stable")]
    lengths = np.diff(edges)[runs]
    return spans(edges[runs], lengths), np.repeat(level[runs], lengths)


def _level_of(levels: Chunks, unit: Ints, mode: Ints, pattern: Ints, segment: Ints) -> Ints:
    """The index of the level that has these labels, or is a mix of patterns; −1 if there is none."""
    keys, found = _key(levels.unit, levels.mode, levels.pattern, levels.segment), np.full(len(unit), -1)
    order = np.argsort(keys)
    for wanted in (_key(unit, mode, pattern, segment), _key(unit, mode, np.full(len(unit), MIXED), segment)):
        if len(keys):
            nearest = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
            found = np.where(keys[nearest] == wanted, nearest, found)
    return found


def _without_pieces(z: Floats, edges: Ints, levels: Chunks, baselines: Baselines) -> Moments:
    """Each piece's unit without it. `levels` has each piece's."""
    pieces = Chunks.of(z, z[:0], edges, np.zeros((5, len(levels)), np.int64))
    unit, mode, left = levels.unit, levels.mode, np.maximum(levels.count - pieces.count, 1.0)
    mean = levels.mean + (levels.mean - pieces.mean) * (pieces.count / left)[:, None]
    away = pieces.mean - mean
    between = (left * pieces.count / levels.count)[:, None, None] * away[:, :, None] * away[:, None, :]
    scatter = baselines.scatter[unit, mode] - pieces.scatter - between
    # What rounding leaves of a column that only moved inside the piece is no variation.
    still = np.einsum("ijj->ij", scatter) <= 1e-10 * np.einsum("ijj->ij", baselines.scatter[unit, mode])
    scatter *= ~still[:, :, None] & ~still[:, None, :]
    dof = baselines.dof[unit, mode] - pieces.count
    return Moments(left, dof, mean, scatter, baselines.key[unit], baselines.group[unit])


def _without_mixed_pieces(z: Floats, edges: Ints, pieces: Ints, used: Chunks, levels: Chunks) -> Chunks:
    """The same for those `pieces` whose levels are a mix of patterns."""
    n, lengths = used.bounds.shape[2], np.diff(edges)[pieces]
    z, piece = z.take(spans(edges[pieces], lengths), 1), np.repeat(np.arange(len(pieces)), lengths)
    pattern = patterns(z[n:])
    order = np.lexsort([pattern, piece])
    z, cuts = z.take(order, 1), edges_of(piece[order], pattern[order])
    taken = Chunks.of(z, z[:n], cuts, np.zeros((5, len(cuts) - 1), np.int64))
    taken.count, taken.scatter = -taken.count, -taken.scatter

    whole = used.pool(used.levels())
    keys, wanted = _key(whole.unit, whole.mode, whole.segment), _key(levels.unit, levels.mode, levels.segment)
    by_key = np.argsort(keys, kind="stable")
    low, high = (np.searchsorted(keys[by_key], wanted, side) for side in ("left", "right"))
    both = Chunks.concat([whole.take(by_key[spans(low, high - low)]), taken])
    owner = np.append(np.repeat(np.arange(len(pieces)), high - low), piece[order][cuts[:-1]])
    order = np.argsort(owner, kind="stable")
    return merge(both.take(order), edges_of(owner[order])[:-1], np.isfinite(levels.mean[:, n:]))


def _key(*labels: Ints) -> Ints:
    """One number for each combination, with room to add a slot."""
    key = np.zeros(len(labels[0]), np.int64)
    for label in labels:
        key = (key + label) * 0x2545F4914F6CDD1D
        key ^= key >> 32
    return key
