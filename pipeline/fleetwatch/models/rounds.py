"""Sums over units, the same whether the units are held in memory or read block by block."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from fleetwatch.core.arrays import Bools, Ints
from fleetwatch.models.moments import Blocks, Moments, lowest_keys

T = TypeVar("T")
Steps = tuple[tuple[Callable[..., Any], tuple[Any, ...]], ...]

AMPLE = 20_000  # units that fix what a fleet shares to under a hundredth of the spread between units
SAMPLE_BYTES = 16 << 20  # of moments, which the client can hold under any memory budget


class UnitRecords(Protocol):
    """Per-unit records. Functions must be importable, as they may run in other processes."""

    def derive(self, function: Callable[..., Any], *args: Any) -> "UnitRecords":
        """The records `function(records, *args)`."""

    def total(self, function: Callable[..., tuple[Any, ...]], *args: Any) -> tuple[Any, ...]:
        """The sum over blocks of each entry of `function(records, *args)`."""


@dataclass
class Held:
    """Records in memory: what is derived is computed once."""

    records: Any

    def derive(self, function: Callable[..., Any], *args: Any) -> "Held":
        return Held(function(self.records, *args))

    def total(self, function: Callable[..., tuple[Any, ...]], *args: Any) -> tuple[Any, ...]:
        return function(self.records, *args)


@dataclass
class Streamed:
    """Records that are derived from each block of moments again in every map."""

    blocks: Blocks
    steps: Steps = ()

    def derive(self, function: Callable[..., Any], *args: Any) -> "Streamed":
        return Streamed(self.blocks, (*self.steps, (function, args)))

    def total(self, function: Callable[..., tuple[Any, ...]], *args: Any) -> tuple[Any, ...]:
        parts = self.blocks.map(_chain, (*self.steps, (function, args)))
        return tuple(sum(entries) for entries in zip(*parts, strict=True))


def gathered(source: UnitRecords, values: int) -> UnitRecords:
    """Hold streamed records, `values` numbers in all, if they are small enough; that saves passes."""
    if not isinstance(source, Streamed) or 8 * values > SAMPLE_BYTES:
        return source
    parts = source.blocks.map(_chain, source.steps)
    return Held(type(parts[0]).concat(parts))


def _chain(records: Any, steps: Steps) -> Any:
    for function, args in steps:
        records = function(records, *args)
    return records


def draw(blocks: Blocks, most: int = AMPLE) -> Moments:
    """The units with the lowest keys: `most` of them, or as many as fit in `SAMPLE_BYTES`."""
    columns = blocks.sample(1).mean.shape[1]
    return blocks.sample(min(most, max(50, SAMPLE_BYTES // (8 * columns * columns))))


def suffices(sample: Moments, blocks: Blocks) -> bool:
    """Whether the sample is the whole fleet, or so large that the rest would add nothing."""
    return len(sample) >= min(blocks.units, AMPLE)


class Subset:
    """The units of `blocks` for which `choose(moments, *args)` is true."""

    def __init__(self, blocks: Blocks, choose: Callable[..., Bools], *args: Any) -> None:
        self._blocks = blocks
        self._steps: Steps = ((_choose, (choose, args)),)
        found = self.map(_first_keys)
        self.units = sum(count for count, _ in found)
        self._keys = np.sort(np.concatenate([keys for _, keys in found]))[:AMPLE]

    def map(self, function: Callable[..., T], *args: Any) -> list[T]:
        return self._blocks.map(_chain, (*self._steps, (function, args)))

    def sample(self, size: int) -> Moments:
        return lowest_keys(Moments.concat(self.map(_up_to, self._keys[:size][-1])), size)


def _choose(moments: Moments, choose: Callable[..., Bools], args: tuple[Any, ...]) -> Moments:
    return moments.take(choose(moments, *args))


def _first_keys(moments: Moments) -> tuple[int, Ints]:
    return len(moments), np.sort(moments.key)[:AMPLE]


def _up_to(moments: Moments, key: int) -> Moments:
    return moments.take(moments.key <= key)
