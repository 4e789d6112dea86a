"""A result as Python users hold it."""

import copy
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from fleetwatch.core.errors import InputError, suggest
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import JobRecord

if TYPE_CHECKING:
    import pandas as pd

REPORT = "report.html"
_ORDERS = {"alarms": ["unit", "start", "monitor"], "incidents": ["unit", "start", "id"]}


class Result(os.PathLike[str]):
    """A finished result. Its tables are read when they are asked for. Get one from a job or `open_result`."""

    def __init__(self, stored: Stored, job: JobRecord | None = None) -> None:
        self._stored, self._job = stored, job

    @property
    def path(self) -> str:
        return self._stored.folder.url

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` prints: counts, the units needing attention, and the record of the fit."""
        summary = self._stored.manifest["summary"]
        return copy.deepcopy({"path": self.path, **summary, "job": self._job or summary["job"]})

    def table(
        self, name: str, unit: str | Iterable[str] | None = None, columns: Iterable[str] | None = None
    ) -> "pd.DataFrame":
        """`scores`, `units`, `incidents`, `alarms` or another of the result's tables, by unit."""
        wanted = None if columns is None else list(columns)
        known = self._stored.schema(name).names if wanted else []
        for column in wanted or ():
            if column not in known:
                raise InputError(f"`{name}` has no column {column!r}.{suggest(column, known)}")
        order = _ORDERS.get(name, ["unit"])
        read = None if wanted is None else list(dict.fromkeys([*wanted, *order]))
        table = self._stored.table(name, unit_names(unit), read).sort_by(
            [(key, "ascending") for key in order]
        )
        return table.select(wanted or table.column_names).to_pandas()

    def plot(self, unit: str) -> Any:
        """One unit's monitors and its measured against expected outputs, as a Plotly figure."""
        from fleetwatch.reporting.notebook import plot_unit

        return self._stored.current(lambda: plot_unit(self._stored, str(unit)))

    def __fspath__(self) -> str:
        return self.path

    def __repr__(self) -> str:
        units = self._stored.manifest["summary"]["units"]
        return "<Result {}: {total:,} units, {alarm:,} in alarm, {watch:,} to watch>".format(
            self.path, **units
        )

    def _repr_html_(self) -> str:
        from fleetwatch.reporting.notebook import summary_html

        return summary_html(self._stored)


def unit_names(unit: Any) -> list[str] | None:
    if unit is None:
        return None
    if isinstance(unit, Iterable) and not isinstance(unit, str):
        return [str(name) for name in unit]
    return [str(unit)]


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open the result in a folder or at a URL."""
    return Result(Stored.open(path))
