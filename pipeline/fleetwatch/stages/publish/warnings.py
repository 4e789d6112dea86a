"""Warnings about a result: rows that were skipped, the fit, and the names of units."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Ints
from fleetwatch.core.columns import column
from fleetwatch.core.text import some
from fleetwatch.engine.rows import name_keys
from fleetwatch.monitors.peers.remarks import crowds
from fleetwatch.sources.names import ANY_SPACE, listing, lookalikes
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.rows.logs import Log
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.scored import PAGED_IN_BASELINE, Scored
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.parts import read_table
from fleetwatch.store.summary import RowAccount

_POOR = 0.5  # the share of an output's variance under which its limits are mostly its whole spread
_RERUN = "`fleetwatch reprocess` takes them in."
_FEW_UNJOINED = 0.05  # of the rows; outages of a weather station cost about this much
_FEW_INCOMPLETE = 0.25  # of the rows
_REMEDIES = {
    "changed": f"differ from the rows already scored for their unit and time, and were skipped. {_RERUN}",
    "late": f"are older than their unit's newest row, and were skipped. {_RERUN}",
    "earlier": f"are no newer than rows already averaged, and were skipped. If they are late: {_RERUN}",
}


def row_warnings(rows: RowAccount, scored: list[Scored]) -> list[str]:
    told = []
    for kind, remedy in _REMEDIES.items():
        if count := rows["skipped"].get(kind):
            examples = [outcome.examples[kind] for outcome in scored if kind in outcome.examples]
            first = f" (the first: unit {examples[0]['unit']!r} at {examples[0]['time']})" if examples else ""
            told.append(f"{count:,} {kind} row(s){first} {remedy}")
    if rows["unjoined"] > _FEW_UNJOINED * rows["read"]:
        told.append(
            f"{rows['unjoined']:,} of {rows['read']:,} rows have no match in a table of --join. Check "
            "that it covers their times and units, in the same zone, or raise --join-within."
        )
    return told


def baseline_warnings(notes: Mapping[str, int]) -> list[str]:
    units = sorted(key.removeprefix(PAGED_IN_BASELINE) for key in notes if key.startswith(PAGED_IN_BASELINE))
    if not units:
        return []
    return [
        f"{len(units):,} unit(s) would be in alarm in their own baseline: {listing(units, 5)}. See those "
        "incidents. If they were faults, give their periods with --exclude, so that none is taken for normal."
    ]


def scattered_tags(rows: RowAccount) -> list[str]:
    """Of a tag-and-value table whose tags are logged at rates or times of their own."""
    lacking = sum(rows["skipped"].get(why, 0) for why in ("missing_input", "missing_output"))
    if lacking <= _FEW_INCOMPLETE * (lacking + rows["scored"]):
        return []
    return [
        f"{lacking:,} rows lack an input or every output, and were not scored. If the tags are logged at "
        "different times, average them over common periods with --resample, or raise --tag-within."
    ]


def model_warnings(recipe: Recipe, model: FleetModel) -> list[str]:
    told = []
    outputs, terms = recipe.settings.outputs, [term.name for term in recipe.terms]
    for mode, watched in zip(model.modes, model.watched(len(outputs)), strict=True):
        record = mode.record
        where = "" if record["mode"] is None else f" in mode {record['mode']!r}"
        if not mode.fit:
            told.append(
                f"No unit has baseline rows{where}, so those rows have no model. Lengthen the baseline."
            )
            continue
        if not record["converged"]:
            told.append(
                f"The fit{where} did not converge in {record['rounds']} rounds. Its limits may be off."
            )
        facts = record["facts"]
        absent = {j for j, seen in enumerate(watched) if not seen}
        constant = set(facts.get("constant_outputs", [])) - absent
        dependent, dropped = facts.get("dependent_outputs", []), facts.get("dropped_inputs", [])
        told += _naming(
            f"Never in the baseline{where} together with the other outputs, so not watched", absent, outputs
        )
        told += _poorly_explained(facts.get("explained", []), absent | constant, outputs, where)
        told += _naming(f"Constant{where}, so any move is flagged", constant, outputs)
        told += _naming(f"Fixed by other columns{where}, so any disagreement is flagged", dependent, outputs)
        told += _naming(f"Inputs left out{where} as constant or collinear", _idle(recipe, dropped), terms)
    return told + _mixed_makes(recipe, model)


def _idle(recipe: Recipe, dropped: Iterable[int]) -> set[int]:
    """A curve is named, by its overshoot, only if all of its splines were dropped."""
    idle = set(dropped)
    for curve in recipe.curves:
        splines = set(range(curve.first, curve.first + curve.splines))
        idle -= splines if splines <= idle else {*splines, curve.overshoot}
    return idle


def _mixed_makes(recipe: Recipe, model: FleetModel) -> list[str]:
    """Once, for the cluster and mode that have the most odd units."""
    rate = recipe.settings.false_alarm_rate / len(model.modes)
    found = [crowd for mode in model.modes for crowd in crowds(mode.peers, rate)]
    if not found:
        return []
    crowd = max(found, key=lambda crowd: crowd.unlike)
    of_group = f" in group {recipe.groups[crowd.cluster]!r}" if crowd.cluster < len(recipe.groups) else ""
    return [
        f"{crowd.unlike:,} of the {crowd.among:,} units compared{of_group} are unlike the rest, as in a "
        "fleet of mixed makes. That alone raises no alarm; `remark` in the units table says how each "
        "differs. Give --group a column that names each unit's make, or try --clusters auto."
    ]


def _poorly_explained(
    shares: list[float], left_out: set[int], outputs: Sequence[str], where: str
) -> list[str]:
    poor = [
        f"{outputs[j]} ({share:.0%})" for j, share in enumerate(shares) if share < _POOR and j not in left_out
    ]
    if not poor:
        return []
    return [
        f"The inputs explain little of the variation{where} in {some(poor)}, so only large moves will show. "
        "Unless that is steady by nature, add the conditions that drive it, or a curve() of one."
    ]


def _naming(what: str, indices: Iterable[int], names: Sequence[str]) -> list[str]:
    named = [names[i] for i in sorted(indices)]
    return [f"{what}: {', '.join(named)}."] if named else []


def name_warnings(folder: Folder, units: list[Part], logs: Mapping[str, Log | None]) -> list[str]:
    """Units that a log names and the data lacks, and ids that differ only by case or spaces.

    `logs` are by their option. Only hashes of the names are held, until some are found alike.
    """
    unmatched = {option: pc.unique(log.names) for option, log in logs.items() if log is not None}
    keys = []
    for names in _names(folder, units):
        keys.append(_folded_keys(names))
        for option, left in unmatched.items():
            unmatched[option] = left.filter(pc.invert(pc.is_in(left, names)))
    told = [
        f"{option} names {len(left):,} unit(s) that the data does not have: "
        f"{', '.join(map(repr, left[:5].to_pylist()))}."
        for option, left in unmatched.items()
        if len(left)
    ]
    ordered = np.sort(np.concatenate(keys))
    if len(shared := ordered[1:][ordered[1:] == ordered[:-1]]):
        alike = (
            names.filter(column(np.isin(_folded_keys(names), shared))) for names in _names(folder, units)
        )
        told += lookalikes(name for names in alike for name in names.to_pylist())
    return told


def _names(folder: Folder, units: list[Part]) -> Iterator[pa.Array]:
    for part in units:
        for table in read_table(folder, part, ["unit"]):
            yield from table["unit"].chunks


def _folded_keys(names: pa.Array) -> Ints:
    return name_keys(pc.utf8_lower(pc.replace_substring_regex(names, ANY_SPACE, "")))
