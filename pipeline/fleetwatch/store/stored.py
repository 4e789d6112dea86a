"""A finished result, as its manifest describes it."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar, cast

import pyarrow as pa

from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import column, texts
from fleetwatch.core.errors import InputError, suggest
from fleetwatch.core.options.parsing import build
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Settings
from fleetwatch.store.changes import changes_table
from fleetwatch.store.folder import REQUESTS, DamagedError, Folder, Part, is_small
from fleetwatch.store.incidents import by_peers, from_alarms, is_standing, log_of_raising, with_all_columns
from fleetwatch.store.manifest import FORMAT, MANIFEST, TABLES, Manifest, Parts, listed_parts
from fleetwatch.store.migration import migrate_manifest
from fleetwatch.store.parts import read_table, write_table

_SINCE_FORMAT_3 = ("incidents", "incident_log", "fleet_changes")
_ABSENT = {
    "forecast": "Make one with `fleetwatch forecast`.",
    "ranking": "An earlier release made it. The next `fleetwatch update` with new rows adds one.",
    "details": "Run again with --details.",
    "resets": "Run again with --resets FILE.",
}

T = TypeVar("T")


def read_manifest(folder: Folder) -> Manifest | None:
    """None when the folder holds no finished result."""
    damaged = DamagedError(f"{folder.url}/{MANIFEST} is damaged. Restore it, or repeat the `fleetwatch run`.")
    try:
        manifest = folder.read_json(MANIFEST)
    except ValueError:
        raise damaged from None
    if not isinstance(manifest, dict) or "fleetwatch" not in manifest:
        return None
    if isinstance(manifest.get("format"), int) and manifest["format"] > FORMAT:
        raise InputError(
            f"{folder.url} has format {manifest['format']}, written by fleetwatch {manifest['fleetwatch']}. "
            f"This version reads formats up to {FORMAT}. Upgrade fleetwatch."
        )
    if (
        not {"format", "tables", "state", "model", "receipts", "settings", "columns", "summary"}
        <= manifest.keys()
    ):
        raise damaged
    return migrate_manifest(cast(Manifest, manifest))


@dataclass
class Stored:
    folder: Folder
    manifest: Manifest

    @classmethod
    def open(cls, location: str | os.PathLike[str]) -> "Stored":
        folder = Folder.at(location)
        with folder.reaching():
            manifest = read_manifest(folder)
        if manifest is None:
            raise InputError(
                f"{folder.url} is not a finished fleetwatch result. Give the folder that `fleetwatch run` "
                "wrote; if that run was interrupted, repeat it."
            )
        return cls(folder, manifest)

    @property
    def clock(self) -> Clock:
        return Clock(**self.manifest["clock"])

    @property
    def reading(self) -> Reading:
        return build(Reading, self.manifest["reading"])

    @property
    def settings(self) -> Settings:
        return build(Settings, self.manifest["settings"])

    @property
    def time_unit(self) -> str:
        """The word for `Clock.day`."""
        return "days" if self.clock.kind == "timestamp" else self.reading.time or "rows"

    @property
    def monitors(self) -> list[str]:
        """The row monitors that it was fitted with."""
        return self.manifest["columns"]["monitors"]

    def parts(self, table: str) -> list[Part]:
        if table not in TABLES:
            raise InputError(f"There is no table {table!r}.{suggest(table, TABLES)} Use {', '.join(TABLES)}.")
        if not self.manifest["tables"].get(table):
            raise InputError(f"This result has no `{table}` table. {_ABSENT.get(table, '')}")
        return list(self.manifest["tables"][table])

    def schema(self, table: str) -> pa.Schema:
        return self.current(lambda: next(self.batches(table, [])).schema)

    def batches(
        self, table: str, units: Sequence[str] | None = None, columns: Sequence[str] | None = None
    ) -> Iterator[pa.Table]:
        """Stream a table; there is always a batch, if only an empty one. A unit's rows come in time order."""
        if table in _SINCE_FORMAT_3 and self.manifest["format"] < 3:
            yield from (
                found.select(columns or found.column_names) for found in self._worked_out(table, units)
            )
        elif table == "fleet_changes" and units == []:  # for its columns alone
            yield next(self._stored_batches(table, None, columns)).slice(0, 0)
        elif table == "fleet_changes" and units is not None:
            raise InputError("`fleet_changes` is of sites, and has no units. Ask for the whole table.")
        else:
            yield from self._stored_batches(table, units, columns)

    def _worked_out(self, table: str, units: Sequence[str] | None) -> Iterator[pa.Table]:
        """What an earlier format did not store, or stored with fewer columns."""
        if table == "fleet_changes":
            yield changes_table(self.manifest["summary"]["fleet_changes"], self.clock)
            return
        found = (
            self._stored_batches("incidents", units, None) if self.has_incidents else self._from_alarms(units)
        )
        for incidents in map(with_all_columns, found):
            yield incidents if table == "incidents" else log_of_raising(incidents)

    def _stored_batches(
        self, table: str, units: Sequence[str] | None, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        parts, wanted = self.parts(table), None if units is None else texts(list(units))
        if units is not None:
            parts = [part for part in parts if may_hold(part, units)] or parts[:1]

        def read(part: Part) -> Iterator[pa.Table]:
            if units is None and not is_small(part):
                self.folder.require(part, thorough=True)
            return map(self._in_zone, read_table(self.folder, part, columns, wanted))

        for group in (parts[i : i + REQUESTS] for i in range(0, len(parts), REQUESTS)):
            if not self.folder.local and all(map(is_small, group)):  # as daily updates leave them
                yield from chain.from_iterable(self.folder.each(lambda part: list(read(part)), group))
            else:
                yield from chain.from_iterable(map(read, group))

    @property
    def has_incidents(self) -> bool:
        """A result of format 1 does not store them, and they are worked out when they are read."""
        return "incidents" in self.manifest["tables"]

    def incidents(self, *, only_open: bool) -> Iterator[pa.Table]:
        """Stream them. To find those that are not over, no history is read."""
        batches: Iterator[pa.Table]
        if only_open and self.manifest["format"] >= 3:
            parts = [part for part in self.parts("incidents") if part.get("open")]
            batches = (self._in_zone(each) for part in parts for each in read_table(self.folder, part))
        else:
            batches = self.batches("incidents")
        return (each.filter(column(is_standing(each))) if only_open else each for each in batches)

    def paged_ids(self) -> set[str]:
        """Of the incidents and fleet changes that have ever paged."""
        logs = self.batches("incident_log", None, ["id", "paged"])
        return {name for log in logs for name in log["id"].filter(log["paged"]).to_pylist()}

    def stored_incidents(self) -> Parts:
        """They and their log, for a writer. Those of an earlier format are written as they are now."""
        if self.manifest["format"] >= 3:
            return {table: self.parts(table) for table in ("incidents", "incident_log")}
        parts: Parts = {"incidents": [], "incident_log": []}
        for incidents in self.batches("incidents"):
            standing, peers = is_standing(incidents), by_peers(incidents)
            for table, rows, replaced in (
                ("incidents", incidents, standing | peers),
                ("incident_log", log_of_raising(incidents), peers),
            ):
                for still_open in (False, True):
                    if len(chosen := rows.filter(column(replaced == still_open))):
                        [part] = write_table(self.folder, table, [chosen], chosen["unit"].combine_chunks())
                        parts[table].append({**part, "open": still_open})
        return parts

    def to_adopt(self, incidents: list[Part]) -> list[Part]:
        """Those of `stored_incidents` that are open, but that the units' state knows nothing of."""
        known_since = 3 if self.settings.method == "fleet" else 2
        return [part for part in incidents if part["open"]] if self.manifest["format"] < known_since else []

    def _from_alarms(self, units: Sequence[str] | None) -> Iterator[pa.Table]:
        rows = sum(part["rows"] for part in self.parts("alarms"))
        return from_alarms(lambda: self.batches("alarms", units), rows, self.clock)

    def _in_zone(self, table: pa.Table) -> pa.Table:
        """Parquet keeps the instants, and the manifest the name of their zone."""
        if self.clock.zone is None:
            return table
        zoned = self.clock.arrow_type()
        return table.cast(
            pa.schema(f.with_type(zoned) if pa.types.is_timestamp(f.type) else f for f in table.schema)
        )

    def table(
        self, table: str, units: Sequence[str] | None = None, columns: Sequence[str] | None = None
    ) -> pa.Table:
        """A table in memory. If a writer replaces the result meanwhile, this is the new result's."""
        return self.current(lambda: pa.concat_tables(self.batches(table, units, columns)))

    def current(self, read: Callable[[], T]) -> T:
        """`read`, again if a writer takes a part away. It is damage only if the manifest still lists it."""
        while True:
            try:
                return read()
            except DamagedError:
                if not self.refresh():
                    raise

    def refresh(self) -> bool:
        """Move to the folder's current result, and say whether that is another."""
        old, self.manifest = self.manifest, read_manifest(self.folder) or self.manifest
        return self.manifest != old

    def faults(self, *, thorough: bool) -> list[str]:
        """What is missing or damaged. A `thorough` check reads every byte."""
        while True:
            parts = listed_parts(self.manifest)
            found = self.folder.each(lambda part: (part, self.folder.fault(part, thorough=thorough)), parts)
            faults = [f"{part['path']} {fault}" for part, fault in found if fault]
            if not (faults and self.refresh()):
                return faults


def may_hold(part: Part, units: Sequence[str]) -> bool:
    return bool(part["units"]) and any(part["units"][0] <= unit <= part["units"][-1] for unit in units)
