"""What a command changed: the incidents that are new, that got worse and that ended, and what paged."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import column, floats, texts, truths
from fleetwatch.core.status import LOW, PRIORITIES
from fleetwatch.engine.rows import name_keys
from fleetwatch.stages.publish.data_faults import fault_pages, known_faults
from fleetwatch.stages.publish.matching import IncidentIndex, IncidentKeys
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.scored import Scored
from fleetwatch.store.folder import DamagedError, Folder, Part
from fleetwatch.store.incidents import ACKNOWLEDGED, in_state, priorities, times
from fleetwatch.store.parts import read_table
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import FleetChange, IncidentCounts, IncidentEntry, Page, Summary

MOST_TOLD = 1000  # of each kind of news; the counts are of all
_ORDER = [("over", "ascending"), ("raised", "descending"), ("id", "ascending")]


def _known_before(old: Stored, recipe: Recipe, *, carried_on: bool) -> IncidentIndex | None:
    """An update can only meet those that were open. A run that starts afresh may find any again."""
    clock, outputs = recipe.clock, recipe.settings.outputs
    if (old.clock.kind, old.clock.unit) != (clock.kind, clock.unit):
        return None
    try:
        found = [IncidentKeys.of(each, clock, outputs) for each in old.incidents(only_open=carried_on)]
    except DamagedError:  # which is one reason to run again
        if carried_on:
            raise
        return None
    return IncidentIndex(found) if any(map(len, found)) else None


@dataclass
class News:
    clock: Clock
    page_at: int
    carried_on: bool  # whether the rows followed those of the result before, and were not scored afresh
    paged_before: Ints | None = (
        None  # for rows scored afresh, the hashed ids that the result before paged for
    )
    counts: Counter[str] = field(default_factory=Counter)
    told: dict[str, pa.Table] = field(default_factory=dict)  # the first of each kind
    fleet_changes: list[FleetChange] = field(default_factory=list)
    _paged: list[tuple[int, float, Page]] = field(default_factory=list)  # each with its priority and severity
    _severity: dict[str, float] = field(default_factory=dict)  # these two are by id, for the part at hand
    _known_until: dict[str, float] = field(default_factory=dict)  # up to when its pages are old news

    def take_in(self, incidents: pa.Table, now: IncidentKeys, known: IncidentIndex | None) -> None:
        met, was_standing, worse = np.zeros((3, len(now)), bool)
        if known is not None:
            match = self._match(now, known)
            met, before = match >= 0, known.keys.take(match)
            was_standing = met & before.standing
            worse = truths(incidents["worsened"].is_valid()) & (now.worsened > before.worsened)
            old_news = met
            if self.paged_before is not None:  # nobody was told of the others, so they page if still open
                undecided = now.standing & ~truths(incidents["decided"].is_valid())
                old_news = met & (np.isin(before.id, self.paged_before) | ~undecided)
            ids = incidents["id"].filter(column(old_news)).to_pylist()
            self._known_until |= zip(ids, before.end[old_news].tolist(), strict=True)
        severity = np.nan_to_num(floats(incidents["severity"].combine_chunks()))
        self._severity |= zip(incidents["id"].to_pylist(), severity.tolist(), strict=True)
        self.counts["paging"] += int((now.standing & (priorities(incidents) >= self.page_at)).sum())
        kinds = {
            "new": ~met & ~truths(incidents["decided"].is_valid()),
            "worse": was_standing & now.standing & worse,
            "ended": was_standing & ~now.standing,
        }
        self.counts.update(
            open=int(now.standing.sum()), acknowledged=int(in_state(incidents, ACKNOWLEDGED).sum())
        )
        incidents = incidents.append_column("over", column(~now.standing))
        for kind, chosen in kinds.items():
            if count := int(chosen.sum()):
                self.counts[kind] += count
                both = [*filter(None, [self.told.get(kind)]), incidents.filter(column(chosen))]
                self.told[kind] = pa.concat_tables(both).sort_by(_ORDER).slice(0, MOST_TOLD)

    def _match(self, now: IncidentKeys, known: IncidentIndex) -> Ints:
        """The one with its id or, of rows that were scored afresh, else the latest that it meets; or −1."""
        match = known.with_id(now)
        for i in [] if self.carried_on else np.flatnonzero(match < 0).tolist():
            if len(met := known.met_by(now, i, or_component=True)):
                match[i] = met[-1]
        return match

    def take_log(self, log: pa.Table) -> None:
        """Rows that this command wrote, after the incidents that they are of."""
        log = log.filter(log["paged"])
        moments = times(log["time"], self.clock).tolist()
        for row, time in zip(log.drop_columns(["time", "paged"]).to_pylist(), moments, strict=True):
            if time > self._known_until.get(row["id"], -np.inf):
                self.add_page(Page(**row, time=self.clock.show(time)), self._severity.get(row["id"], 0.0))  # type: ignore[typeddict-item]

    def take_site_log(self, log: pa.Table) -> None:
        """Call it once `fleet_changes` are known. Of rows that were scored afresh, only those page."""
        new = texts([change["id"] for change in self.fleet_changes])
        self.take_log(log if self.carried_on else log.filter(pc.is_in(log["id"], value_set=new)))

    def count_open_changes(self, changes: list[FleetChange]) -> None:
        still_open = (change["priority"] for change in changes if change["open"])
        self.counts["paging"] += sum(PRIORITIES.index(name) + 1 >= self.page_at for name in still_open)

    def add_page(self, page: Page, severity: float) -> None:
        self._paged.append((PRIORITIES.index(page["priority"]), float(f"{severity:.5g}"), page))

    def end_block(self) -> None:
        self._severity, self._known_until = {}, {}
        self._paged = self._most_serious()

    def _most_serious(self) -> list[tuple[int, float, Page]]:
        """An incident that paged more than once is told as it last did."""
        last = {entry[2]["id"]: entry for entry in self._paged}
        return sorted(last.values(), key=lambda entry: (-entry[0], -entry[1], entry[2]["id"]))[:MOST_TOLD]

    def pages(self) -> list[Page]:
        return [page for _, _, page in self._most_serious()]

    def totals(self, parts: list[Part]) -> IncidentCounts:
        counts = self.counts
        return {
            "total": sum(part["rows"] for part in parts),
            "open": counts["open"],
            "acknowledged": counts["acknowledged"],
            "paging": counts["paging"],
            "new": counts["new"],
            "worse": counts["worse"],
            "ended": counts["ended"],
        }

    def entries(self, kind: str) -> list[IncidentEntry]:
        """Those that still stand first, and of each sort the latest."""
        return list(_entries(self.told[kind], self.clock)) if kind in self.told else []


def gather_news(
    scored: list[Scored], folder: Folder, recipe: Recipe, old: Stored | None, *, carried_on: bool
) -> News:
    """By holding the incidents that were written against those of the result before."""
    known = None if old is None else _known_before(old, recipe, carried_on=carried_on)
    news = News(recipe.clock, recipe.page_at, carried_on)
    if old is not None and known is not None and not carried_on:
        with suppress(DamagedError):
            news.paged_before = name_keys(texts([*old.paged_ids()]))
    faults = known_faults(old) if recipe.page_at == LOW else {}

    def written(outcome: Scored, table: str) -> Iterator[pa.Table]:
        parts = (part for part in outcome.parts[table] if part["rows"])
        return (rows for part in parts for rows in read_table(folder, part) if len(rows))

    for outcome in scored:
        for incidents in written(outcome, "incidents"):
            news.take_in(incidents, IncidentKeys.of(incidents, recipe.clock, recipe.settings.outputs), known)
        for log in written(outcome, "incident_log"):
            news.take_log(log)
        if recipe.page_at == LOW:
            for page, is_new in fault_pages(written(outcome, "units"), faults, recipe.clock):
                news.counts["paging"] += 1
                if is_new:
                    news.add_page(page, 0.0)
        news.end_block()
    return news


def new_changes(changes: list[FleetChange], old: Stored | None, clock: Clock) -> list[FleetChange]:
    """The moves of the fleet that overlap none that the result before had."""
    comparable = old is not None and old.clock.kind == clock.kind
    earlier = old.manifest["summary"]["fleet_changes"] if old and comparable else []

    def span(change: FleetChange) -> list[float]:
        return [clock.moment(str(time), "A time") for time in (change["since"], change["until"])]

    known = defaultdict(list)
    for change in earlier:
        known[change["site"]].append(span(change))

    def is_known(change: FleetChange) -> bool:
        since, until = span(change)
        return any(start <= until and since <= end for start, end in known[change["site"]])

    return [change for change in changes if not is_known(change)]


def without_news(summary: Summary) -> Summary:
    """As a command leaves it that changed nothing."""
    quiet, counts = summary.copy(), summary["incidents"]
    quiet["incidents"] = counts and {**counts, "new": 0, "worse": 0, "ended": 0}
    quiet["new_incidents"], quiet["worse_incidents"], quiet["ended_incidents"] = [], [], []
    quiet["new_fleet_changes"], quiet["pages"] = [], []
    return quiet


def _entries(incidents: pa.Table, clock: Clock) -> Iterator[IncidentEntry]:
    words = incidents.select(
        ["id", "unit", "state", "description", "note", "priority", "component"]
    ).to_pylist()
    moments = (map(clock.show, times(incidents[name], clock).tolist()) for name in ("start", "raised", "end"))
    for row, start, raised, end in zip(words, *moments, strict=True):
        yield {
            "id": row["id"],
            "unit": row["unit"],
            "start": start,
            "raised": raised,
            "end": end,
            "state": row["state"],
            "description": row["description"],
            "note": row["note"],
            "priority": row["priority"],
            "component": row["component"],
        }
