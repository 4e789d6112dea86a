"""What a result says of itself: where every row went, and which units need attention."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, TypeVar, cast

from fleetwatch.core.joins import UNJOINED
from fleetwatch.core.status import DROPPED, PRIORITIES, STATES, STATUSES
from fleetwatch.sources.values.notes import dropped_lines
from fleetwatch.stages.publish.draft import Draft
from fleetwatch.stages.publish.news import News
from fleetwatch.stages.score.alarms import signal_names
from fleetwatch.stages.score.scored import MOST_NAMED, Census, Ranked, Scored
from fleetwatch.stages.score.units.faults import UNIT_STATUSES
from fleetwatch.store.manifest import Parts
from fleetwatch.store.receipts import Outcome
from fleetwatch.store.summary import (
    Attention,
    FitRecord,
    Flags,
    JobRecord,
    RowAccount,
    Summary,
    UnitCounts,
    UnitsSummary,
    UnusualReset,
)

Counts = TypeVar("Counts", RowAccount, Census)


def all_notes(outcomes: Iterable[Outcome]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for outcome in outcomes:
        counts.update(outcome.notes)
    return counts


def add_counts(first: Counts, second: Counts) -> Counts:
    """Key by key. A count by name keeps the names that have any."""

    def add(one: Any, other: Any) -> Any:
        return dict(Counter(one) + Counter(other)) if isinstance(one, dict) else one + other

    others: Mapping[str, object] = second
    return cast(Counts, {name: add(count, others[name]) for name, count in first.items()})


def _named(counts: Counter[str], prefix: str) -> dict[str, int]:
    return {name.removeprefix(prefix): n for name, n in counts.items() if name.startswith(prefix) and n}


def skipped_rows(notes: Counter[str]) -> dict[str, int]:
    """Those that were left out before scoring, by reason. Other notes count cells, or rows that were kept."""
    return {name: notes[name] for name in DROPPED if notes[name]} | dropped_lines(notes)


def account(staging: Counter[str], scoring: Counter[str]) -> RowAccount:
    """From the notes of the regrouping and of the scoring."""
    both, statuses = staging + scoring, _named(scoring, "status:")
    skipped = {name: statuses[name] for name in STATUSES[2:] if name in statuses}
    skipped |= skipped_rows(both)
    scored = statuses.get("ok", 0) + statuses.get("partial", 0)
    filtered, merged = scoring["filtered"], both["averaged"] + both["joined"]
    return {
        "read": scored + filtered + merged + sum(skipped.values()),
        "scored": scored,
        "filtered": filtered,
        "merged": merged,
        "partial": statuses.get("partial", 0),
        "unjoined": staging[UNJOINED],
        "skipped": skipped,
        "missing": _named(scoring, "missing:"),
    }


def describe(
    draft: Draft, tables: Parts, news: News, unusual_resets: list[UnusualReset], job: JobRecord
) -> Summary:
    settings, modes = draft.recipe.settings, draft.model.modes
    census = reduce(add_counts, [outcome.census for outcome in draft.scored])
    summary: Summary = {
        "method": settings.method,
        "report": not settings.no_report,
        "false_alarm_rate": settings.false_alarm_rate,
        **describe_units(draft.scored, tables, news),  # type: ignore[typeddict-item]  # lacks optional keys
        "flags": {name: _flags(census, name, draft.rows["scored"]) for name in signal_names(draft.recipe)},
        "baseline_rows_set_aside": census["left_out"],
        "fits": [_briefly(mode.record) for mode in modes],
        "mode_test": modes[0].record.get("mode_test"),
        "chart_limits": draft.model.chart_limits,
        "rows": draft.rows,
        "fleet_changes": draft.fleet_changes,
        "unusual_resets": unusual_resets,
        "chosen": draft.chosen,
        "job": job,
    }
    if draft.differences is not None:
        summary["reprocessed"] = draft.differences
    return summary


def describe_units(scored: list[Scored], tables: Parts, news: News) -> UnitsSummary:
    return {
        "units": _unit_counts(reduce(add_counts, [outcome.census for outcome in scored])),
        "incidents": news.totals(tables["incidents"]),
        "new_incidents": news.entries("new"),
        "worse_incidents": news.entries("worse"),
        "ended_incidents": news.entries("ended"),
        "new_fleet_changes": news.fleet_changes,
        "pages": news.pages(),
        "alarms": {
            "total": sum(part["rows"] for part in tables["alarms"]),
            "open": sum(part["rows"] for part in tables["alarms"] if part.get("open")),
        },
        "attention": _most_urgent([ranked for outcome in scored for ranked in outcome.attention]),
    }


def _unit_counts(census: Census) -> UnitCounts:
    states, statuses = Counter(census["states"]), census["statuses"]
    return {
        "total": states.total(),
        "ok": states["ok"],
        "watch": states["watch"],
        "alarm": states["alarm"],
        "judged": census["judged"],
        "status": {name: statuses[name] for name in UNIT_STATUSES if statuses.get(name)},
    }


def _most_urgent(named: list[Ranked]) -> list[Attention]:
    def order(ranked: Ranked) -> tuple[int, int, bool, float, str]:
        excess = float(f"{ranked['excess']:.5g}")  # so that rounding, which the blocks affect, orders nothing
        entry = ranked["entry"]
        priority = (None, *PRIORITIES).index(entry["priority"])
        return -STATES.index(entry["state"]), -priority, entry["acknowledged"], -excess, entry["unit"]

    return [ranked["entry"] for ranked in sorted(named, key=order)[:MOST_NAMED]]


def _flags(census: Census, name: str, scored: int) -> Flags:
    flagged, later = census["flagged"].get(name, 0), census["later"].get(name, 0)
    return {
        "flagged": flagged,
        "share": flagged / scored if scored else None,
        "later_rows": later,
        "later_share": census["later_flagged"].get(name, 0) / later if later else None,
    }


def _briefly(record: FitRecord) -> FitRecord:
    brief = record.copy()
    brief.pop("trace", None)
    brief.pop("mode_test", None)
    return brief
