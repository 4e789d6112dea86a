"""Whether incidents of two results are the same one: for the news, for `reprocess` and for `compare`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Bools, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import texts, truths
from fleetwatch.engine.rows import name_keys
from fleetwatch.models.moments import PerUnit
from fleetwatch.store.incidents import by_peers, is_standing, signals_of, times


@dataclass
class IncidentKeys(PerUnit):
    """What N incidents are matched by, in 50 bytes each and a bit for each output."""

    id: Ints  # these three are hashes
    unit: Ints
    component: Ints  # 0 for none
    signals: Array  # (N, bytes) packed bits
    by_peers: Bools
    start: Array
    end: Array
    worsened: Array  # `start`, for one that has not got worse
    standing: Bools

    @classmethod
    def of(cls, incidents: pa.Table, clock: Clock, outputs: Sequence[str]) -> "IncidentKeys":
        """`clock` is that of the table. Keys that are to be matched need the same `outputs`."""
        ids, unit = (name_keys(incidents[name].combine_chunks()) for name in ("id", "unit"))
        named = incidents["component"].combine_chunks()
        component = name_keys(named.fill_null(texts([""])[0])) * truths(named.is_valid())
        signals = np.zeros((len(incidents), len(outputs)), bool)
        for row, own in zip(signals, signals_of(incidents, list(outputs)), strict=True):
            row[own] = True
        start, end, worsened = (times(incidents[name], clock).copy() for name in ("start", "end", "worsened"))
        return cls(
            id=ids,
            unit=unit,
            component=component,
            signals=np.packbits(signals, axis=1),
            by_peers=by_peers(incidents),
            start=start,
            end=end,
            worsened=np.where(truths(incidents["worsened"].is_valid()), worsened, start),
            standing=is_standing(incidents),
        )

    def in_days(self, clock: Clock) -> "IncidentKeys":
        """For two results that keep their times in different units."""
        return replace(
            self, **{name: getattr(self, name) / clock.day for name in ("start", "end", "worsened")}
        )


class IncidentIndex:
    """One result's incidents, among which to find another's. Answers are rows of `keys`."""

    def __init__(self, parts: Iterable[IncidentKeys]) -> None:
        keys = self.keys = IncidentKeys.concat(list(parts))
        self._by_id, self._by_unit = np.argsort(keys.id), np.lexsort([keys.start, keys.unit])
        self._ids, self._units = keys.id[self._by_id], keys.unit[self._by_unit]

    def with_id(self, others: IncidentKeys) -> Ints:
        """For each of `others` the one with its id, or −1."""
        if not len(self.keys):
            return np.full(len(others), -1)
        place = np.searchsorted(self._ids, others.id).clip(max=len(self.keys) - 1)
        return np.where(self._ids[place] == others.id, self._by_id[place], -1)

    def met_by(self, others: IncidentKeys, i: int, *, or_component: bool) -> Ints:
        """Those of its unit that the `i`th of `others` overlaps and shares a signal with, the earliest first.

        Guessed components may be named otherwise in another result, so they need not agree. With
        `or_component`, a shared component will do as well, and an incident that has none shares any.
        The unit monitor's incidents meet only each other, whenever they were.
        """
        low, high = (np.searchsorted(self._units, others.unit[i], side) for side in ("left", "right"))
        keys, own = self.keys, self._by_unit[low:high]
        own = own[keys.by_peers[own] == others.by_peers[i]]
        if others.by_peers[i]:
            return np.asarray(own)
        own = own[(keys.start[own] <= others.end[i]) & (keys.end[own] >= others.start[i])]
        shared = (keys.signals[own] & others.signals[i]).any(axis=1)
        if or_component:
            component, wanted = keys.component[own], others.component[i]
            shared |= (component == wanted) | (component == 0) | (wanted == 0)
        return np.asarray(own[shared])
