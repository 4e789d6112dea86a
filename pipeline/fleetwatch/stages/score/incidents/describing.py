"""An incident of a component, or a change of a site, as a row of a table and as a sentence to act on."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.columns import column
from fleetwatch.core.status import PRIORITIES
from fleetwatch.core.text import common_start
from fleetwatch.monitors.bank.layout import FALLING
from fleetwatch.monitors.episodes import RAISED
from fleetwatch.monitors.paging.records import PAGED, WITHDRAWN, Rules, Snapshots
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.rows.verdicts import IN_WORDS
from fleetwatch.stages.score.alarms import caveat
from fleetwatch.stages.score.incidents.base import teller_of, when
from fleetwatch.stages.score.incidents.diagnosis import LEAST_TREND, Diagnosis, unless_outvoted
from fleetwatch.stages.score.incidents.sentence import TRENDS, amount
from fleetwatch.store.incidents import OPEN, IncidentRows, log_rows

_FEW_ROWS = 16  # flagged, before a trend or a stuck sensor can be told
_PLAINLY_NOISIER = 1.2  # a long average may flag noise that the newest rows no longer show
_MEAN_DISTANCE = (2 / np.pi) ** 0.5  # of normal noise from its mean, in standard deviations


class Describer:
    """For units or sites, which `named` names by their numbers. `noise` and `coarse` are (U, m)."""

    of_sites = False  # whose signals are moves from zero, which have no reading and no component

    def __init__(
        self, recipe: Recipe, named: Callable[[Ints], list[str]], noise: Floats, together: Ints, coarse: Bools
    ) -> None:
        self._recipe, self._named, self._noise, self._coarse = recipe, named, noise, coarse
        self.teller, self.outputs, listed = teller_of(recipe), list(recipe.settings.outputs), recipe.listed
        self.components = component_names(
            self.teller.outputs, together, [own.get("component") for own in listed]
        )
        self.rules = Rules(
            component=np.array([self.components.index(name) for name in self.components]),
            declared=np.array(["component" in own for own in listed]),
            direction=recipe.relevance.direction,
            least=recipe.relevance.least,
            bounds=np.array(
                [[own.get("min", -np.inf) for own in listed], [own.get("max", np.inf) for own in listed]]
            ),
            page_at=recipe.page_at,
        )

    def log(self, found: Snapshots) -> pa.Table:
        clock, blank = self._recipe.clock, [None] * len(found.event)
        rows = replace(
            self.rows(found, still_open=True), state=[OPEN] * len(blank), note=blank, decided=blank
        )
        time = column(found.event["time"].copy(), clock.arrow_type())
        return log_rows(rows.table(clock), time, found.event["what"] == PAGED)

    def rows(self, found: Snapshots, *, still_open: bool) -> IncidentRows:
        clock, incident, unit = self._recipe.clock, found.incident, found.event["unit"].copy()
        diagnosis = _diagnose(found, self._noise[unit], still_open=still_open)
        each = np.arange(len(unit))
        lead, size = found.members[each, diagnosis.lead], diagnosis.size[each, diagnosis.lead]
        times = {
            name: incident[name].copy().view(clock.dtype) for name in ("start", "raised", "end", "worsened")
        }
        kinds = [_kind(own) for own in lead]
        sentences = [
            self._sentence(
                found, diagnosis, i, kinds[i], when(start, self._recipe), None if still_open else end
            )
            for i, (start, end) in enumerate(zip(times["start"].tolist(), times["end"].tolist(), strict=True))
        ]
        names, outputs = self._named(unit), [self.outputs[j] for j in diagnosis.lead]
        if self._recipe.verdicts and not self.of_sites:
            alike = zip(names, outputs, size.tolist(), kinds, times["raised"].tolist(), strict=True)
            sentences = [told + self._precedent(*own) for told, own in zip(sentences, alike, strict=True)]
        trending = diagnosis.settled & ~diagnosis.past
        added: dict[str, Array | Sequence[str | None]] = {
            "component": [self.components[j] for j in diagnosis.lead],
            "priority": [PRIORITIES[code - 1] for code in incident["priority" if still_open else "highest"]],
            "total": lead["total"] / (clock.day / 24 if clock.kind == "timestamp" else 1),
            "reading": _reading(lead, diagnosis.past),
            "severity": np.abs(lead["peak"]) / self._noise[unit, diagnosis.lead],
            "trend": [
                TRENDS[way] if known else None for way, known in zip(diagnosis.trend, trending, strict=True)
            ],
            "kind": kinds,
            "scatter": np.where([kind == "noise" for kind in kinds], lead["most_scatter"], np.nan),
        }
        return IncidentRows(
            unit=names,
            by_peers=np.zeros(len(unit), bool),
            start=times["start"],
            raised=times["raised"],
            end=times["end"],
            worsened=times["worsened"],
            output=outputs,
            size=size,
            outputs=[", ".join(compress(self.outputs, named)) for named in diagnosis.named.tolist()],
            description=sentences,
            added=added,
            twin=incident["twin"],
            kept_ids={} if self.of_sites else self._recipe.kept_ids,
        )

    def _precedent(self, unit: str, output: str, size: float, kind: str, raised: float) -> str:
        if (verdict := self._recipe.labelled.precedent(unit, output, size, kind, raised)) is None:
            return ""
        note = f": {verdict['note']}" if verdict["note"] else ""
        return f"; it resembles {verdict['id']}, which was {IN_WORDS[verdict['label']]}{note}"

    def _sentence(
        self, found: Snapshots, diagnosis: Diagnosis, i: int, kind: str, start: str, end: float | None
    ) -> str:
        j, unit = int(diagnosis.lead[i]), found.event["unit"][i]
        lead, name, size = found.members[i, j], self.teller.outputs[j], float(diagnosis.size[i, j])
        until = None if end is None else when(end, self._recipe)
        period, verb = (f"since {start}", "is") if until is None else (f"from {start} to {until}", "was")
        level = float(_reading(lead, diagnosis.past[i]))
        expected = self.teller.reading(j, level - size, size)
        if j >= len(self._recipe.settings.outputs):
            text = f"up to {lead['peak']:.0f} units dropped out together, {period}"
        elif lead["rows"] and lead["repeats"] >= _FEW_ROWS and not self._coarse[unit, j]:
            stuck = self.teller.reading(j, lead["reading"], size)
            text = f"{name} {verb} stuck at {stuck}, where {expected} is expected, {period}"
        elif kind == "noise":
            times = lead["scatter"] / (_MEAN_DISTANCE * self._noise[unit, j])
            swing = self.teller.with_uom(j, amount(lead["scatter"]))
            how = f"{times:.2g} times as noisy as" if times > _PLAINLY_NOISIER else "noisier than"
            text = f"{name} {verb} {how} usual, swinging by {swing} on average, {period}"
        else:
            own = f"{name}: " if diagnosis.named[i].sum() > 1 else ""
            reading = self.teller.reading(j, level, size)
            detail = (
                f" ({own}{reading} against {expected})" if np.isfinite(level) and not self.of_sites else ""
            )
            text = self.teller.sentence(diagnosis, i, start, until, detail)
        if side := lead["limit_side"]:
            limit = self.teller.with_uom(j, f"{self.rules.bounds[int(side > 0), j]:g}")
            text += f"; it went {'over' if side > 0 else 'under'} its limit of {limit}"
        if kind == "drift":
            text += "; this is a slow drift from the baseline"
        if found.event["what"][i] == WITHDRAWN:
            text += "; the readings then turned out to be bad"
        if not self.of_sites and self.rules.declared[j] and self.components[j] not in text:
            text = f"{self.components[j]}: {text}"
        return text + caveat(lead["outside"], self._recipe)


def component_names(names: Sequence[str], together: Ints, declared: Sequence[str | None]) -> list[str]:
    """For each signal: the operator's name, or else what the names of those that move together start with."""
    found = []
    for j, given in enumerate(declared):
        group = [
            name
            for name, own, other in zip(names, together, declared, strict=True)
            if own == together[j] and not other
        ]
        shared = common_start(group).rstrip("_-. 0123456789") if len(group) > 1 else ""
        alone = len(shared) > 2 and sum(name.startswith(shared) for name in names) == len(group)
        found.append(given or (shared if alone else group[0]))
    return found


def _reading(lead: Array | np.void, past: Bools) -> Floats:
    """What the signal read while it was off by the size that is told. NaN if that is not known."""
    return np.where(past, lead["peak_level"], np.where(lead["rows"] > 0, lead["level"], np.nan))


def _kind(lead: np.void) -> str:
    if lead["limit_side"]:
        return "limit"
    if 2 * lead["drift_flags"] > lead["flags"]:
        return "drift"
    return "noise" if lead["noise_flags"] and lead["scatter"] > 2 * abs(lead["late"]) else "level"


def _diagnose(found: Snapshots, noise: Floats, *, still_open: bool) -> Diagnosis:
    """The lead is the signal of the highest priority, and among those the furthest out, unless outvoted."""
    members, each = found.members, np.arange(len(found.event))
    named = members["incident"] == found.incident["number"][:, None]
    if still_open:
        named &= members["phase"] == RAISED
    now, late, whole = members["now"], members["late"], members["whole"]
    # The longer average is the steadier, but lags behind a fault that grows or eases.
    easing = (np.abs(late) < np.abs(whole)) & (np.abs(now - late) < np.abs(whole - late))
    size = np.where(easing | (np.abs(now) > np.abs(late) + noise / 2), now, late)
    faded = np.abs(size) < np.minimum(np.abs(members["peak"]) / 3, 3 * noise)
    past = (members["evidence"] < 1) | faded | (not still_open)
    distance = np.where(named, np.abs(np.where(past, members["peak"], size)) / noise, -1.0)
    rank = named * np.where(still_open, 2 * members["priority"] + ~past, 1 + (members["page_rows"] > 0))
    blamed = np.where(rank == rank.max(axis=1, keepdims=True), distance, -2.0).argmax(axis=1)
    side = np.where(members["cause"] & FALLING, -1.0, 1.0)
    lead = unless_outvoted(blamed, side, np.abs(late) / noise, named, named.sum(axis=1))

    own = members[each, lead]
    change = (own["late"] - own["whole"]) * np.sign(own["whole"])
    error = own["scatter"] * np.sqrt(_FEW_ROWS / own["rows"].clip(1))  # about three standard errors of that
    trend = np.sign(change) * (np.abs(change) > np.maximum(LEAST_TREND * np.abs(own["late"]), error))
    past = past[each, lead] & past[each, blamed]
    return Diagnosis(
        lead=lead,
        named=named,
        size=np.where(past[:, None], members["peak"], size),
        distance=distance,
        past=past,
        trend=trend.astype(np.int64),
        settled=own["rows"] >= _FEW_ROWS,
        stepped=(found.incident["after_stop"] > 0) & (own["rows"] >= 2 * _FEW_ROWS) & (trend == 0) & ~past,
    )
