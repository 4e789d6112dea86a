"""The `incidents` table as it is stored, and as it is worked out for a result that is older than it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Array, Bools, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import column, floats, numbers, positions, texts, truths
from fleetwatch.core.status import MEDIUM, PRIORITIES
from fleetwatch.store.folder import Part

OPEN, ACKNOWLEDGED, ACCEPTED, ENDED = "open", "acknowledged", "accepted", "ended"
LABELS = FAULT, FALSE, MAINTENANCE = "fault", "false", "maintenance"
PEERS = "peers"  # takes the place of a time in the id of an incident of the unit monitor
_ALARMS_HELD = 1 << 18


# What format 3 added to the table. An earlier incident is of medium priority, and has none of the others.
_ADDED = {
    "component": pa.string(),
    "priority": pa.string(),
    "label": pa.string(),
    "total": pa.float64(),
    "reading": pa.float64(),
    "severity": pa.float64(),
    "trend": pa.string(),
    "kind": pa.string(),
    "scatter": pa.float64(),
}


@dataclass
class IncidentRows:
    unit: Sequence[str]
    by_peers: Bools  # of the unit monitor
    start: Array
    raised: Array
    end: Array
    worsened: Array  # `raised`, for one that has not got worse
    output: Sequence[str]
    size: Array
    outputs: Sequence[str]  # all that are off, in a list
    description: Sequence[str]
    added: Mapping[str, Array | Sequence[str | None]] = field(default_factory=dict)  # by a name in _ADDED
    twin: Ints | None = None  # how many of its unit's were raised at the same time before it
    kept_ids: Mapping[str, str] = field(default_factory=dict)  # by their own ids, those to use
    state: Sequence[str] = ()  # these three follow from what people have decided
    note: Sequence[str | None] = ()
    decided: Sequence[str | None] = ()

    def ids(self, clock: Clock) -> list[str]:
        twins = np.zeros(len(self.unit), int) if self.twin is None else self.twin
        keys = zip(self.unit, self.by_peers.tolist(), self.raised.tolist(), twins.tolist(), strict=True)
        own = [
            f"{unit}@{PEERS if by_peers else stamp(raised, clock)}{f'~{twin + 1}' if twin else ''}"
            for unit, by_peers, raised, twin in keys
        ]
        return [self.kept_ids.get(name, name) for name in own]

    def table(self, clock: Clock) -> pa.Table:
        time = clock.arrow_type()
        columns = {
            "id": texts(self.ids(clock)),
            "unit": texts(self.unit),
            "start": column(self.start, time),
            "raised": column(self.raised, time),
            "end": column(self.end, time),
            "state": texts(self.state),
            "description": texts(self.description),
            "note": texts(self.note),
            "decided": texts(self.decided),
            "worsened": column(self.worsened, time, self.worsened != self.raised),
            "output": texts(self.output),
            "size": column(self.size, valid=np.isfinite(self.size)),
            "outputs": texts(self.outputs),
        }
        for name, values in self.added.items():
            is_numbers = isinstance(values, np.ndarray)
            columns[name] = column(values, valid=np.isfinite(values)) if is_numbers else texts(values)  # type: ignore[arg-type]
        return with_all_columns(pa.Table.from_arrays(list(columns.values()), list(columns)))


def with_all_columns(incidents: pa.Table) -> pa.Table:
    """Those of an earlier format, or of a method that knows no components, get the rest."""
    own = [name for name in incidents.column_names if name not in _ADDED]
    columns = {name: incidents[name] for name in own}
    for name, kind in _ADDED.items():
        blank = (
            texts([PRIORITIES[MEDIUM - 1]] * len(incidents))
            if name == "priority"
            else pa.nulls(len(incidents), kind)
        )
        columns[name] = incidents[name] if name in incidents.column_names else blank
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def log_rows(incidents: pa.Table, time: pa.Array, paged: Bools) -> pa.Table:
    """Rows of `incident_log` for these incidents as they stood at each `time`."""
    columns = {name: incidents[name] for name in ("id", "unit", "priority", "outputs", "description")}
    columns |= {"time": time, "paged": column(paged)}
    order = ["id", "unit", "time", "priority", "paged", "outputs", "description"]
    return pa.Table.from_arrays([columns[name] for name in order], order)


def log_of_raising(incidents: pa.Table, page_at: int = MEDIUM) -> pa.Table:
    """The log of incidents that have one priority from start to end."""
    return log_rows(incidents, incidents["raised"], priorities(incidents) >= page_at)


def priorities(table: pa.Table) -> Ints:
    """Their codes."""
    return np.asarray(positions(table["priority"].combine_chunks(), texts(PRIORITIES)) + 1)


def by_seriousness(incidents: pa.Table) -> Ints:
    """Their order: by priority, then those that nobody has seen, then the furthest out."""
    severity = np.nan_to_num(floats(incidents["severity"].combine_chunks()))
    return np.lexsort([-severity, in_state(incidents, ACKNOWLEDGED), -priorities(incidents)])


def is_of_sites(part: Part) -> bool:
    """The log's rows without a unit are in one part of their own, which each command writes again."""
    return bool(part["rows"] and not part["units"])


def stamp(time: float, clock: Clock) -> str:
    return str(clock.brief(time)).replace(" ", "T")


def by_peers(incidents: pa.Table) -> Bools:
    return truths(pc.ends_with(incidents["id"], f"@{PEERS}"))


def is_among(output: str, outputs: str) -> bool:
    """Whether a value of the `outputs` column names it. A name may itself hold a comma."""
    return f", {output}, " in f", {outputs}, "


def signals_of(incidents: pa.Table, outputs: list[str]) -> list[list[int]]:
    """For each incident the numbers of its outputs, the leading one first."""
    number = {name: j for j, name in enumerate(outputs)}
    with_commas = [name for name in outputs if ", " in name]

    def named(listed: str) -> Iterable[str]:
        yield from listed.split(", ")
        yield from (name for name in with_commas if is_among(name, listed))

    pairs = zip(incidents["output"].to_pylist(), incidents["outputs"].to_pylist(), strict=True)
    return [
        [number[name] for name in dict.fromkeys([leading, *named(listed or "")]) if name in number]
        for leading, listed in pairs
    ]


def in_state(incidents: pa.Table, *states: str) -> Bools:
    return truths(pc.is_in(incidents["state"], value_set=texts(states)))


def is_standing(incidents: pa.Table) -> Bools:
    """Which are not over."""
    return in_state(incidents, OPEN, ACKNOWLEDGED)


def times(values: pa.ChunkedArray, clock: Clock) -> Array:
    if not len(values):  # joining no chunks would import pandas
        return np.empty(0, clock.dtype)
    return numbers(values.combine_chunks(), clock.dtype)


def overlaps(owner: Ints, start: Array, end: Array) -> Ints:
    """Number the runs of periods that overlap and have one owner, in order of owner and time."""
    _, rank = np.unique(np.concatenate([start, end]), return_inverse=True)
    opens, closes = rank.reshape(2, -1) + owner * len(rank)  # so that no two owners' periods meet
    order = np.argsort(opens, kind="stable")
    fresh = opens[order][1:] > np.maximum.accumulate(closes[order])[:-1]
    run = np.zeros(len(order), np.int64)
    run[order[1:]] = np.cumsum(fresh)
    return run


def from_alarms(read: Callable[[], Iterable[pa.Table]], rows: int, clock: Clock) -> Iterator[pa.Table]:
    """For format 1. `read` streams its `rows` alarms, and does so again for each share of the units."""
    import xxhash

    shares = rows // _ALARMS_HELD + 1
    for share in range(shares):
        held = []
        for batch in read():
            keys = np.array(
                [xxhash.xxh32_intdigest(name.encode()) for name in batch["unit"].to_pylist()], int
            )
            held.append(batch.filter(column(keys % shares == share)))
        yield _joined(pa.concat_tables(held), clock).table(clock)


def _joined(alarms: pa.Table, clock: Clock) -> IncidentRows:
    """Each is told in the words of an open alarm, or else of the one furthest past its limit."""
    names, is_open = alarms["unit"].combine_chunks(), truths(alarms["open"])
    peers = positions(alarms["monitor"].combine_chunks(), texts(["unit"])) == 0
    start, raised, end = (times(alarms[name], clock) for name in ("start", "raised", "end"))
    lasts_until = np.where(is_open, end.max(initial=0), end)
    run = overlaps(2 * positions(names, names) + peers, start, lasts_until)
    excess = numbers(pc.divide(alarms["peak"], alarms["limit"]).combine_chunks(), np.float64)
    order = np.lexsort([-excess, ~is_open, run])
    edges = np.flatnonzero(np.diff(run[order], prepend=-1))
    chief, first_raised = alarms.take(column(order[edges])), np.minimum.reduceat(raised[order], edges)
    return IncidentRows(
        unit=chief["unit"].to_pylist(),
        by_peers=peers[order[edges]],
        start=np.minimum.reduceat(start[order], edges),
        raised=first_raised,
        end=np.maximum.reduceat(end[order], edges),
        worsened=first_raised,
        state=[OPEN if still else ENDED for still in chief["open"].to_pylist()],
        output=chief["output"].to_pylist(),
        size=np.array(chief["size"].to_pylist(), float),
        outputs=chief["output"].to_pylist(),
        description=chief["description"].to_pylist(),
        note=[None] * len(edges),
        decided=[None] * len(edges),
    )
