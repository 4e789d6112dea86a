"""Acknowledge or accept units' open incidents."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple

import pyarrow.compute as pc

from fleetwatch.core.columns import texts
from fleetwatch.core.errors import InputError, suggest
from fleetwatch.core.options.settings import Resources
from fleetwatch.engine.workers import start_workers
from fleetwatch.jobs.results.result import Result, unit_names
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.jobs.scoring.finishing import commit, follow_with_forecast, follow_with_report
from fleetwatch.jobs.scoring.receiving import (
    recipe_without_input,
    require_state,
    stored_components,
    stored_model,
)
from fleetwatch.stages.job import Job
from fleetwatch.stages.publish.manifest import jsonable
from fleetwatch.stages.publish.news import gather_news
from fleetwatch.stages.publish.summary import describe_units
from fleetwatch.stages.ranking.table import rank_units
from fleetwatch.stages.score.delivery import reconsider, stored_ranges
from fleetwatch.stages.score.present import mark_silent
from fleetwatch.store.changes import write_changes
from fleetwatch.store.incidents import ACCEPTED, ACKNOWLEDGED, by_peers, is_among, is_of_sites, times
from fleetwatch.store.manifest import FOLLOWED, Contents, Decision
from fleetwatch.store.parts import read_table
from fleetwatch.store.receipts import join_parts
from fleetwatch.store.stored import Stored
from fleetwatch.store.writing import writing


def acknowledge(
    result: str | os.PathLike[str], unit: str | Iterable[str], *, note: str | None = None
) -> Result:
    """Mark the open incidents of each `unit` as seen. They stay open until their signals come back.

    An incident's id in place of a unit marks that one alone.

    Examples
    --------
    >>> seen = fleetwatch.acknowledge("result", "vessel-2", note="Bearing ordered")
    >>> seen.incidents.query("state == 'acknowledged'").note.tolist()
    ['Bearing ordered']
    """
    return _decide("acknowledge", ACKNOWLEDGED, result, unit, note)


def accept(result: str | os.PathLike[str], unit: str | Iterable[str], *, note: str | None = None) -> Result:
    """Close the open incidents of each `unit`, and learn the unit's level afresh from its next rows.

    With an incident's id in place of a unit, only that incident closes, and only its component is learned
    afresh. A unit that has fallen silent is taken to be retired.

    Examples
    --------
    >>> fleetwatch.accept("result", "vessel-2", note="New sensor fitted").summary["units"]["alarm"]
    0
    """
    return _decide("accept", ACCEPTED, result, unit, note)


def _decide(
    name: str, state: str, result: str | os.PathLike[str], unit: str | Iterable[str], note: str | None
) -> Result:
    units = list(dict.fromkeys(unit_names(unit) or ()))
    if not units:
        raise InputError(f"Name the unit(s) or incident(s) to {name}.")
    with amending(name, result) as (command, stored):
        try:
            decisions = _decisions(stored, units, state, str(note or "").strip() or None)
        except InputError:
            if stored.manifest["summary"]["job"]["command"] == name:  # perhaps killed before its report
                follow_with_report(stored)
            raise
        contents = with_decisions(command, stored, decisions)
        if state == ACCEPTED:
            follow_with_forecast(command, contents, stored)
        return commit(command, jsonable(contents))


@contextmanager
def amending(name: str, result: str | os.PathLike[str]) -> Iterator[tuple[Command, Stored]]:
    """The command `name`, which reads no rows, and the result as it is once no other can write it."""
    folder = Stored.open(result).folder
    with start_workers(Resources(), None) as workers, writing(folder) as transaction:
        stored = Stored.open(result)
        require_state(stored)
        yield Command(name, transaction, workers), stored


class _Open(NamedTuple):
    """An open incident."""

    id: str
    unit: str
    start: float | None  # None for one of the unit monitor
    outputs: str
    component: str | None


def _decisions(stored: Stored, names: list[str], state: str, note: str | None) -> list[Decision]:
    """One for each unit or incident in `names`, or none at all."""
    still_open = _open_incidents(stored, names)
    by_id = {each.id: each for each in still_open}
    units = list({*names, *(each.unit for each in still_open)})
    table = stored.table("units", units, ["unit", "last", "status"])
    known = table["unit"].to_pylist()
    newest = dict(zip(known, times(table["last"], stored.clock).tolist(), strict=True))
    status = dict(zip(known, table["status"].to_pylist(), strict=True))
    unlike, made = _unlike_their_peers(stored, units), datetime.now(UTC).isoformat(timespec="seconds")
    decisions = []
    for name in names:
        if name not in newest and name not in by_id:
            raise _unknown(stored, name)
        unit = name if name in newest else by_id[name].unit
        chosen = [each for each in still_open if each.unit == unit and name in (unit, each.id)]
        since = min((each.start for each in chosen if each.start is not None), default=None)
        peers = unit in unlike and (name == unit or by_id[name].start is None)
        decision = Decision(
            unit=unit, state=state, note=note, made=made, newest=newest[unit], since=since, peers=peers
        )
        if name != unit and by_id[name].component is not None:
            decision["outputs"] = _signals(stored, by_id[name])
        if name == unit and state == ACCEPTED and status[unit] == "silent":
            decision["retired"] = True
        elif since is None and not peers:
            raise InputError(
                f"Unit {name!r} has no open incident, so nothing was changed. `fleetwatch inspect` on the "
                "result lists the open ones; maintenance without one goes in the log of --resets."
            )
        decisions.append(decision)
    return decisions


def _open_incidents(stored: Stored, names: list[str]) -> list[_Open]:
    """Those that have one of these `names` as their unit or their id."""
    found, wanted = [], texts(names)
    for incidents in stored.incidents(only_open=True):
        own = incidents.filter(
            pc.or_(*(pc.is_in(incidents[key], value_set=wanted) for key in ("unit", "id")))
        )
        rows = own.select(["id", "unit", "outputs", "component"]).to_pylist()
        for row, start, peers in zip(
            rows, times(own["start"], stored.clock).tolist(), by_peers(own), strict=True
        ):
            found.append(_Open(**row, start=None if peers else start))
    return found


def _signals(stored: Stored, incident: _Open) -> list[str]:
    """Those that are off, and the others of their components."""
    outputs, components = stored.settings.outputs, stored_components(stored).names
    pairs = list(zip(outputs, components, strict=True))
    concerned = {component for output, component in pairs if is_among(output, incident.outputs)}
    return [output for output, component in pairs if component in concerned]


def _unknown(stored: Stored, name: str) -> InputError:
    attention = stored.manifest["summary"]["attention"]
    if "@" in name:
        near = suggest(name, [entry["incident"] for entry in attention if entry["incident"]])
        return InputError(
            f"The result has no open incident {name!r}.{near} The `incidents` table lists them."
        )
    near = suggest(name, [entry["unit"] for entry in attention])
    return InputError(f"The result has no unit {name!r}.{near} The `units` table lists them.")


def _unlike_their_peers(stored: Stored, units: list[str]) -> set[str]:
    parts = [part for part in stored.parts("alarms") if part.get("open")]
    alarms = (each for p in parts for each in read_table(stored.folder, p, ["unit", "monitor"], texts(units)))
    return {alarm["unit"] for each in alarms for alarm in each.to_pylist() if alarm["monitor"] == "unit"}


def with_decisions(command: Command, stored: Stored, decisions: list[Decision]) -> Contents:
    """The result with its units written again. No row is read, and the model and the scores stay."""
    old, workers = stored.manifest, command.workers
    recipe = recipe_without_input(stored, (*old["decisions"], *decisions))
    job = Job(recipe, stored.folder, workers.budget(recipe.footprint()))
    earlier = old["tables"] | stored.stored_incidents()
    blocks = stored_ranges(stored, earlier["incidents"])
    model = stored_model(stored)
    scored = workers.map(reconsider, blocks, job, model, label="Writing the units")
    for outcome, block in zip(scored, blocks, strict=True):
        outcome.parts["baselines"] = block.stored["baselines"]
    scored = rank_units(mark_silent(scored, job, model, workers), job, workers)
    ended = {
        name: [part for part in earlier[name] if not part.get("open") or is_of_sites(part)]
        for name in FOLLOWED
    }
    parts = join_parts(ended, *(outcome.parts for outcome in scored))
    tables = {name: parts.get(name) or found for name, found in earlier.items()}
    tables["fleet_changes"] = tables.get("fleet_changes") or write_changes(
        old["summary"]["fleet_changes"], stored.clock, stored.folder
    )
    news = gather_news(scored, stored.folder, recipe, stored, carried_on=True)
    news.count_open_changes(old["summary"]["fleet_changes"])
    record = {**command.record(), "warnings": old["summary"]["job"]["warnings"]}  # which still hold
    changed = {
        "tables": tables,
        "state": old["state"] | {"memory": parts["memory"]},
        "summary": {**old["summary"], **describe_units(scored, tables, news), "job": record},
        "decisions": recipe.decisions,
    }
    contents: Contents = jsonable({**old, **changed})
    return contents
