"""The data faults that a command found, which page under `--page-at low`."""

import re
from collections.abc import Iterable, Iterator

import pyarrow as pa

from fleetwatch.core.clock import Clock
from fleetwatch.core.status import PRIORITIES
from fleetwatch.store.folder import DamagedError
from fleetwatch.store.incidents import stamp, times
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import Page

_COLUMNS = ["unit", "fault", "fault_since"]
# What follows a fault's subject in the `fault` column: perhaps a reading, and then a time.
_DETAIL = re.compile(r"(?: [-+\d.e,]+)? since [^,]*(?:, |$)")


def known_faults(old: Stored | None) -> dict[str, set[str]]:
    """By unit, what was wrong with its data before the command."""
    if old is None:
        return {}
    try:
        if "fault" not in old.schema("units").names:  # format 1
            return {}
        faulty = [
            units.filter(units["fault"].is_valid()) for units in old.batches("units", None, _COLUMNS[:2])
        ]
    except DamagedError:  # which is one reason to run again
        return {}
    return {row["unit"]: _subjects(row["fault"]) for units in faulty for row in units.to_pylist()}


def fault_pages(
    tables: Iterable[pa.Table], known: dict[str, set[str]], clock: Clock
) -> Iterator[tuple[Page, bool]]:
    """For each faulty unit in these rows of `units`: its page, and whether any of that is new."""
    for units in tables:
        faulty = units.select(_COLUMNS).filter(units["fault"].is_valid())
        since = times(faulty["fault_since"], clock).tolist()
        for unit, fault, time in zip(
            faulty["unit"].to_pylist(), faulty["fault"].to_pylist(), since, strict=True
        ):
            page = Page(
                id=f"{unit}@{stamp(time, clock)}~data",
                unit=unit,
                time=clock.show(time),
                priority=PRIORITIES[0],
                outputs="",
                description=fault,
            )
            yield page, not _subjects(fault) <= known.get(unit, set())


def _subjects(fault: str) -> set[str]:
    """Such as "oil has been stuck at". The text ends with a time, or with a count of those left untold."""
    return set(_DETAIL.split(fault.removeprefix("data fault: "))[:-1])
