"""The manifest: the one file that says what a result is."""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

from fleetwatch.core.joins import Join
from fleetwatch.core.options.moves import SignalEntry
from fleetwatch.store.folder import Part
from fleetwatch.store.summary import FitRecord, Summary

FORMAT = 3
MANIFEST = "manifest.json"
TABLES = (
    "scores",
    "units",
    "incidents",
    "incident_log",
    "fleet_changes",
    "alarms",
    "coefficients",
    "covariances",
    "resets",
    "details",
    "sensitivity",
    "ranking",
    "forecast",
)

# Tables whose parts marked "open" tell of what has not ended. Each command replaces those parts.
FOLLOWED = ("alarms", "incidents", "incident_log")

Parts = dict[str, list[Part]]  # by the table, or the kind of state, that they hold


class Columns(TypedDict):
    terms: list[str]
    outputs: list[str]
    read: NotRequired[list[str]]  # from the input, which tells a column named `a^2` from the formula
    seen: NotRequired[list[str]]  # all that any input has had, whether read or not
    conditions: NotRequired[list[str]]  # the input columns that the traces sample
    monitors: list[str]  # each has a pair of columns, t2_NAME and limit_NAME
    levels: dict[str, list[str]]  # the label values that the model knows, by column
    measures: dict[str, str]  # such as °C, by column
    signals: NotRequired[dict[str, SignalEntry]]  # what `--signals` said, by output
    knots: dict[str, list[float]]  # by curve
    headings: dict[str, float]  # the fleet's mean direction, by the column of an output that is an angle


class ModelFiles(TypedDict):
    path: str  # of the Zarr store
    files: list[Part]
    arrays: list[str]  # the fleet's, by their path in the store


class StoredModel(ModelFiles):
    modes: list[FitRecord]
    chart_limits: dict[str, float]
    key: str


class Decision(TypedDict):
    """What someone said of one incident, or of all that was open in a unit. Times are on the clock."""

    unit: str
    state: str  # "acknowledged" or "accepted"
    note: str | None
    made: str  # when, in ISO 8601
    newest: float  # the time of the unit's newest row
    since: float | None  # the start of its incident; None if only the unit monitor had one
    peers: bool  # whether the unit monitor had
    outputs: NotRequired[list[str]]  # those of one incident and of its component; without it, all
    retired: NotRequired[bool]  # it was accepted while silent, and so is not missed


class IncidentVerdict(TypedDict):
    """What someone said that an incident turned out to be. Its times are the clock's own numbers."""

    id: str  # the incident's, at that time
    unit: str
    component: str | None
    peers: bool  # whether the unit monitor raised it
    label: str  # "fault", "false" or "maintenance"
    note: str | None
    made: str  # when, in ISO 8601
    start: float  # these two are the incident's, as it stood
    end: float
    newest: float  # the time of the unit's newest row
    output: str  # these three are as in the `incidents` table
    kind: str | None
    scatter: float | None
    peaks: dict[str, float]  # how far each of its outputs was from expected at its worst


class Contents(TypedDict):
    """What a job commits."""

    reading: dict[str, Any]  # these three are the fields of `Reading`, `Settings` and `Clock`
    settings: dict[str, Any]
    clock: dict[str, Any]
    columns: Columns
    tables: Parts
    state: Parts
    model: StoredModel
    summary: Summary
    inputs: list[Mapping[str, Any]]  # as the sources describe their files
    joins: list[Join]
    decisions: list[Decision]  # the oldest first
    verdicts: NotRequired[list[IncidentVerdict]]  # likewise
    kept_ids: NotRequired[dict[str, str]]  # as in the recipe, for the incidents that were open then
    receipts: list[str]  # files kept only so that a repeated run can reuse them
    owed: NotRequired[dict[str, str]]  # by recipient, a file of news that is deleted once they have it


class Manifest(Contents):
    format: int
    fleetwatch: str
    written: str


def uoms_of(columns: Columns) -> dict[str, str]:
    """Each column's unit of measurement. The operator's tag list overrules the data's own header."""
    listed = {
        name: entry["measure"] for name, entry in columns.get("signals", {}).items() if "measure" in entry
    }
    return columns["measures"] | listed


def listed_parts(manifest: Contents) -> list[Part]:
    groups = [*manifest["tables"].values(), *manifest["state"].values(), manifest["model"]["files"]]
    return [part for group in groups for part in group]
