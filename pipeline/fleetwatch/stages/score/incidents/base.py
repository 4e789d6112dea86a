"""What the two ways of making incidents have in common: of whole units, and of components."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.monitors.episodes import Trail
from fleetwatch.monitors.series import Scores, Series
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.alarms import Alarms
from fleetwatch.stages.score.incidents.sentence import Teller
from fleetwatch.store.incidents import IncidentRows


class Happened(NamedTuple):
    """In some rows. A field is None if there was nothing of its kind."""

    alarms: Alarms | None = None  # that ended
    incidents: IncidentRows | None = None  # that ended
    closed: Array | None = None  # the time of the row that ended each
    log: pa.Table | None = None


class Adopted(NamedTuple):
    """Incidents that an earlier format left open, at most one in a unit."""

    unit: Ints
    output: Ints
    size: Floats
    start: Array
    raised: Array
    end: Array


class IncidentMaker(Protocol):
    """For a block's U units."""

    @property
    def state(self) -> dict[str, Arrays]:
        """By section."""

    def step(self, series: Series, scores: Scores, trail: Trail) -> Iterator[Happened]:
        """`trail` is of those monitors and charts that have episodes of their own."""

    def open_alarms(self) -> list[Alarms]:
        """Besides those of the episodes."""

    def open_incidents(self, alarms: Alarms) -> IncidentRows:
        """`alarms` are the open ones, each unit's chief first."""

    def pending(self) -> Ints:
        """(U,) an output that is flagged but has raised no alarm yet, or −1."""

    def close(self, chosen: Bools) -> Happened:
        """End those of the `open_incidents` that are `chosen`, without waiting for a row."""

    def adopt(self, incidents: Adopted) -> None: ...


def teller_of(recipe: Recipe) -> Teller:
    """It calls the outputs by the operator's names."""
    outputs, measures = recipe.settings.outputs, recipe.shown_uoms
    names = [entry.get("name", output) for output, entry in zip(outputs, recipe.listed, strict=True)]
    return Teller(
        names, {name: measures[own] for name, own in zip(names, outputs, strict=True) if own in measures}
    )


def when(time: float, recipe: Recipe) -> str:
    """A time within a sentence."""
    brief = recipe.clock.brief(time)
    return brief if recipe.clock.kind == "timestamp" else f"{recipe.reading.time or 'row'} {brief}"


def end_of_time(count: int, clock: Clock) -> Array:
    return np.full(count, np.inf if clock.kind == "float" else np.iinfo(np.int64).max, clock.dtype)
