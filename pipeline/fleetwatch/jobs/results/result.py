"""A result as Python users hold it."""

import copy
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

from fleetwatch.core.caller import called_from
from fleetwatch.core.errors import InputError, suggest
from fleetwatch.store.folder import Folder
from fleetwatch.store.manifest import TABLES
from fleetwatch.store.provenance import is_same_folder
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import JobRecord

if TYPE_CHECKING:
    import pandas as pd

REPORT = "report.html"
_ORDERS = {"alarms": ["unit", "start", "monitor"], "incidents": ["unit", "start", "id"]}


class TemporaryFolder(os.PathLike[str]):
    """For a result that was given no folder. It is deleted with the last `Result` that reads it."""

    def __init__(self) -> None:
        self._path = os.path.abspath(tempfile.mkdtemp(prefix="fleetwatch-"))
        _temporary_folders[self._path] = self
        weakref.finalize(self, _delete, self._path, os.getpid())

    def __fspath__(self) -> str:
        return self._path


_temporary_folders: weakref.WeakValueDictionary[str, TemporaryFolder] = weakref.WeakValueDictionary()


def _delete(path: str, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked child, whose parent may still hold the result
        shutil.rmtree(path, ignore_errors=True)


class Result(os.PathLike[str]):
    """A finished result. Get one from a job or from `open_result`.

    Each table is an attribute, and is read whenever it is asked for. A `Result` can be given wherever a
    path can.

    Examples
    --------
    >>> len(result.units), len(result.scores)
    (4, 2000)
    """

    def __init__(self, stored: Stored, job: JobRecord | None = None) -> None:
        self._stored, self._job = stored, job
        self._temporary = _temporary_folders.get(stored.folder.url)

    @property
    def path(self) -> str:
        """The folder or URL."""
        return self._stored.folder.url

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` prints: counts, the units needing attention, and the record of the fit."""
        summary = self._stored.manifest["summary"]
        return copy.deepcopy({"path": self.path, **summary, "job": self._job or summary["job"]})

    @called_from(python=True)
    def table(
        self, name: str, unit: str | Iterable[str] | None = None, columns: Iterable[str] | None = None
    ) -> "pd.DataFrame":
        """`scores`, `units`, `incidents`, `alarms` or another of the result's tables, by unit.

        Only the rows of `unit`, which is a name or several, and only the `columns` are read.

        Examples
        --------
        >>> result.table("scores", unit="vessel-2", columns=["time", "t2_residual"]).shape
        (500, 2)
        """
        wanted = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
        known = self._stored.schema(name).names
        for column in wanted or ():
            if column not in known:
                raise InputError(f"`{name}` has no column {column!r}.{suggest(column, known)}")
        order = [column for column in _ORDERS.get(name, ["unit"]) if column in known]
        read = None if wanted is None else list(dict.fromkeys([*wanted, *order]))
        table = self._stored.table(name, unit_names(unit), read)
        if order:
            table = table.sort_by([(key, "ascending") for key in order])
        return table.select(wanted or table.column_names).to_pandas()

    @called_from(python=True)
    def predict(self, data: Any) -> "pd.DataFrame":
        """What each unit should read in the rows of `data`, which is laid out as the result's input was.

        The frame has `unit`, `time`, `output`, `measured` and `expected`. The result is not changed.

        It starts from the model that was fitted to the baseline, not from what updates have relearned since.
        Past a baseline's length it relearns along `data` as a run does. So given a unit's whole history, it
        agrees with the `details` table. `expected` is null where a row could not be scored.

        Examples
        --------
        >>> told = result.predict(latest).query("unit == 'vessel-2' and output == 'bearing_1'")
        >>> bool(25 < (told.measured - told.expected).mean() < 35)
        True
        """
        from fleetwatch.jobs.results.predict import predict

        return self._stored.current(lambda: predict(self._stored, data)).to_pandas()

    @called_from(python=True)
    def plot(self, unit: str, signal: str | None = None) -> Any:
        """One unit's history as a Plotly figure.

        With `signal`, any of the outputs, it shows that one measured against expected. Without, it shows the
        monitors and the two outputs of the unit's latest incidents.

        Examples
        --------
        >>> result.plot("vessel-2").write_html("vessel-2.html")
        >>> figure = result.plot("vessel-2", "bearing_1")
        """
        from fleetwatch.reporting.notebook import plot_unit

        return self._stored.current(lambda: plot_unit(self._stored, str(unit), signal))

    @called_from(python=True)
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Self:
        """Copy the result to a folder or URL, and return the copy. With `overwrite` it may replace another.

        A result that had no folder lives there from then on, so that updates of it are kept too.

        Examples
        --------
        >>> kept = fleetwatch.run(rows, baseline=400, **roles).save("kept")
        >>> len(fleetwatch.open_result("kept").scores)
        2400
        """
        from fleetwatch.jobs.results.saving import save_copy

        target = Folder.at(path)
        if is_same_folder(target, self._stored.folder):
            return self
        saved = save_copy(self._stored, target, overwrite=overwrite)
        if self._temporary is None:
            return type(self)(saved, self._job)
        self._stored, self._temporary = saved, None
        return self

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


class _NoTableError(InputError, AttributeError):
    """So that `hasattr` says whether a result has a table."""


def _table_attribute(name: str) -> property:
    def read(result: Result) -> "pd.DataFrame":
        try:
            return result.table(name)
        except InputError as error:
            raise _NoTableError(*error.args) from None

    return property(read, doc=f"The `{name}` table, as a pandas frame.")


for _name in TABLES:
    setattr(Result, _name, _table_attribute(_name))


def unit_names(unit: Any) -> list[str] | None:
    if unit is None:
        return None
    if isinstance(unit, Iterable) and not isinstance(unit, str):
        return [str(name) for name in unit]
    return [str(unit)]


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open the result in a folder or at a URL.

    Examples
    --------
    >>> fleetwatch.open_result("result").summary["units"]["total"]
    4
    """
    return Result(Stored.open(path))
