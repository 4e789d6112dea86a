"""What the simulated fleets share: sizes, names, seeded faults, and the walk over blocks of rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.errors import InputError, check_choice
from fleetwatch.core.options.parsing import flag
from fleetwatch.simulation.draws import Draws

_BLOCK_ROWS = 1_000_000
_BLOCK_VALUES = 8_000_000
_UNIT_BLOCK = 20_000


@dataclass(frozen=True)
class Fault:
    """One seeded fault. `start` and `end` are values of the time column; `size` is in the output's units."""

    unit: str
    kind: str
    output: str | None
    start: Any
    end: Any
    size: float
    description: str


@dataclass(frozen=True)
class SimulatedFleet(ABC):
    """A fleet is a function of its settings: it holds no rows, and any block can be made on demand."""

    units: int
    rows: int
    seed: int = 0

    prefix: ClassVar[str]
    labels: ClassVar[dict[str, tuple[str, ...]]] = {}  # text columns, which `_signals` gives as codes

    def __post_init__(self) -> None:
        self._require_at_least(units=1, rows=1, seed=0)

    @property
    @abstractmethod
    def input_names(self) -> list[str]: ...

    @property
    @abstractmethod
    def output_names(self) -> list[str]: ...

    @abstractmethod
    def _parameters(self, draws: Draws) -> Arrays:
        """The true parameters of `draws.units`, with the unit on the first axis."""

    @abstractmethod
    def _signals(self, draws: Draws, at: Ints, carried: dict[int, Floats]) -> Arrays:
        """Each column as (units, rows), for consecutive row numbers `at`, which count from 0."""

    @property
    def seeded(self) -> list[Fault]:
        return []

    @property
    def run_options(self) -> dict[str, Any]:
        """Options of `run` that suit this fleet, beyond the columns."""
        return {}

    def logs(self) -> dict[str, Iterable[pa.Table]]:
        """What an operator would keep beside the data, by name."""
        return {}

    def table(self, order: str = "unit") -> pa.Table:
        """All rows, in memory."""
        whole = pa.concat_tables(self.blocks(order))
        text = [(f.name, pa.string() if pa.types.is_dictionary(f.type) else f.type) for f in whole.schema]
        return whole.cast(pa.schema(text))

    def parameters(self) -> Arrays:
        """The true parameters of all units, in the order of their names."""
        return self._parameters(Draws(self.seed, np.arange(self.units)))

    def parameter_blocks(self) -> Iterator[pa.Table]:
        """The same as tables of one row per unit, with matrices as nested lists."""
        for draws in self._unit_blocks():
            columns = {name: _nested(values) for name, values in self._parameters(draws).items()}
            yield pa.table({"unit": self.names(draws.units), **columns})

    def names(self, units: Ints) -> pa.Array:
        numbers = pc.utf8_lpad(pa.array(units + 1).cast(pa.string()), len(str(self.units)), "0")
        return pc.binary_join_element_wise(self.prefix, numbers, "-")

    @property
    def total_rows(self) -> int:
        return self.units * self._length

    def blocks(self, order: str = "unit", rows: int = _BLOCK_ROWS) -> Iterator[pa.Table]:
        """Stream at most `rows` rows at a time, by unit and then time or the other way round."""
        check_choice("order", order, ("unit", "time"))
        rows = max(1, min(rows, _BLOCK_VALUES // (len(self.input_names) + len(self.output_names))))
        carried: dict[int, Floats] = {}
        if order == "unit":
            for units in _ranges(self.units, max(1, rows // self._length)):
                for at in _ranges(self._length, rows):
                    yield self._block(units, at, carried, "C")
                carried.clear()
        else:
            for at in _ranges(self._length, max(1, rows // self.units)):
                for units in _ranges(self.units, rows):
                    yield self._block(units, at, carried, "F")

    @property
    def _length(self) -> int:
        return self.rows

    def _times(self, at: Ints) -> Array:
        return at + 1

    def _present(self, units: Ints, at: Ints) -> Bools | None:
        """(units, rows): which rows exist, where histories are ragged."""
        return None

    def _block(self, units: Ints, at: Ints, carried: dict[int, Floats], layout: Any) -> pa.Table:
        present = self._present(units, at)
        keep = slice(None) if present is None else present.ravel(layout)

        def flat(values: Array) -> Array:
            return np.broadcast_to(values, (len(units), len(at))).ravel(layout)[keep]

        codes = flat(np.arange(len(units), dtype=np.int32)[:, None])
        columns = {
            "unit": pa.DictionaryArray.from_arrays(codes, self.names(units)),
            "time": flat(self._times(at)),
        }
        for name, values in self._signals(Draws(self.seed, units), at, carried).items():
            columns[name] = flat(values)
            if name in self.labels:
                columns[name] = pa.DictionaryArray.from_arrays(columns[name], list(self.labels[name]))
        return pa.table(columns)

    def _unit_blocks(self) -> Iterator[Draws]:
        return (Draws(self.seed, units) for units in _ranges(self.units, _UNIT_BLOCK))

    def _choose_faulty(self, asked: int | None, usual: int) -> Ints:
        """Distinct units. Unless asked for more, at least half of the fleet stays healthy."""
        count = min(usual, self.units // 2) if asked is None else asked
        if not 0 <= count <= self.units:
            raise InputError(f"--faults is {count}. Give 0 to {self.units}: a unit has at most one fault.")
        return np.random.default_rng(self.seed).choice(self.units, count, replace=False)

    def _require_at_least(self, **least: int) -> None:
        for name, bound in least.items():
            if getattr(self, name) < bound:
                raise InputError(f"{flag(name)} is {getattr(self, name)}. Give {bound} or more.")


def among(faulty: Ints, units: Ints) -> Iterator[tuple[int, int]]:
    """The faults that fall in a range of units: each one's number, and its unit's place in the range."""
    for number in np.flatnonzero((faulty >= units[0]) & (faulty <= units[-1])):
        yield int(number), int(faulty[number] - units[0])


def ramp(at: Ints, rows: int, length: int) -> Floats:
    """Zero until the last `length` of `rows` rows, then rising evenly to one at the last."""
    return np.maximum((at - (rows - 1 - length)) / length, 0.0)


def _ranges(count: int, step: int) -> Iterator[Ints]:
    return (np.arange(first, min(first + step, count)) for first in range(0, count, step))


def _nested(values: Array) -> pa.Array:
    array = pa.array(values.ravel())
    for size in reversed(values.shape[1:]):
        array = pa.FixedSizeListArray.from_arrays(array, size)
    return array
