"""Whether incidents of two results are the same one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from fleetwatch.core.clock import Clock
from fleetwatch.store.incidents import by_peers, is_standing, signals_of, times

_WORDS = ("id", "unit", "component", "priority", "label", "output", "outputs", "description")


class Incident(NamedTuple):
    id: str
    unit: str
    component: str | None
    priority: str
    label: str | None
    output: str
    outputs: str
    description: str
    signals: frozenset[str]  # the names in `outputs`
    start: float  # in days, since two results may keep their times in different units
    end: float
    by_peers: bool
    standing: bool

    @classmethod
    def each_of(cls, table: pa.Table, clock: Clock, outputs: Sequence[str]) -> Iterator["Incident"]:
        """`clock` and `outputs` are those of the result that the table is from."""
        words = (table[name].to_pylist() for name in _WORDS)
        signals = (frozenset(outputs[j] for j in own) for own in signals_of(table, list(outputs)))
        spans = ((times(table[name], clock) / clock.day).tolist() for name in ("start", "end"))
        return map(cls, *words, signals, *spans, by_peers(table).tolist(), is_standing(table).tolist())

    def meets(self, other: "Incident", *, or_component: bool = False) -> bool:
        """Whether two of one unit overlap and share a signal.

        Guessed components may be named otherwise in another result, so they need not agree. With
        `or_component`, a shared component will do as well, and an incident that has none shares any.
        """
        if self.by_peers or other.by_peers:
            return self.by_peers and other.by_peers
        alike = self.component == other.component or None in (self.component, other.component)
        shared = bool(self.signals & other.signals) or (or_component and alike)
        return shared and self.start <= other.end and other.start <= self.end
