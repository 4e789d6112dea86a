"""Write the `ranking` table, once every block has been scored, and watch the units that it singles out."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Floats
from fleetwatch.core.columns import coded, nullable, texts
from fleetwatch.core.state import section
from fleetwatch.engine.workers import Workers
from fleetwatch.models.baseline import Baselines
from fleetwatch.stages.choose.columns.meanings import Meaning, meanings_of
from fleetwatch.stages.job import Job
from fleetwatch.stages.ranking.peers import RankingPeers
from fleetwatch.stages.ranking.totals import Totals
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.scored import MOST_NAMED, Ranked, Scored
from fleetwatch.store.incidents import ACCEPTED
from fleetwatch.store.parts import align, read_arrays, read_table, write_table

_MOST_SAMPLED, _FEWEST_SAMPLED = 2000, 100  # units that stand for the peers
_SAMPLE_VALUES = 1 << 21  # of their scatter matrices


def rank_units(scored: list[Scored], job: Job, workers: Workers) -> list[Scored]:
    """The same outcomes, each with its part of the table."""
    modes, inputs, outputs = job.recipe.shape
    units = sum(sum(outcome.census["states"].values()) for outcome in scored)
    wanted = np.clip(_SAMPLE_VALUES // (modes * (inputs + outputs) ** 2), _FEWEST_SAMPLED, _MOST_SAMPLED)
    samples = workers.map(_sample, scored, job, max(1, -(-units // int(wanted))))
    totals, baselines = Totals.concat([one for one, _ in samples]), Baselines.concat([b for _, b in samples])
    names = job.recipe.settings.outputs
    meanings = meanings_of(names, job.recipe.shown_uoms)
    is_power, peers = np.array([meanings.get(name) == Meaning.POWER for name in names]), {}
    for group in np.unique(baselines.group).tolist():
        members = np.flatnonzero(baselines.group == group)
        if len(members) > 1:
            peers[group] = RankingPeers.of(totals.take(members), baselines.take(members), units, is_power)
    return workers.map(_rank_block, scored, job, peers)


def _read(scored: Scored, job: Job) -> tuple[pa.Array, Totals, Baselines]:
    names, state = read_arrays(job.folder, scored.parts["memory"])
    baselines, _ = align(read_arrays(job.folder, scored.parts["baselines"]), names)
    baselines.setdefault("site", np.full(len(names), -1))  # which format 1 lacks
    return names, Totals(**section(state, "totals")), Baselines.restore(baselines)


def _sample(scored: Scored, job: Job, one_in: int) -> tuple[Totals, Baselines]:
    _, totals, baselines = _read(scored, job)
    drawn = np.flatnonzero(baselines.key % one_in == 0)
    return totals.take(drawn), baselines.take(drawn)


def _rank_block(scored: Scored, job: Job, peers: dict[int, RankingPeers]) -> Scored:
    names, totals, baselines = _read(scored, job)
    outputs = job.recipe.settings.outputs
    difference, share, excess = np.full((3, len(names), len(outputs)), np.nan)
    for group, own in peers.items():
        members = np.flatnonzero(baselines.group == group)
        compared = own.yardstick.compare(totals.take(members))
        difference[members], share[members] = compared.difference, compared.share
        excess[members] = own.excess(compared)
    unit, output = np.indices(difference.shape, np.int32).reshape(2, -1)
    columns = {
        "unit": coded(unit, names),
        "output": coded(output, outputs),
        "difference": nullable(difference.reshape(-1)),
        "share": nullable(share.reshape(-1)),
    }
    table = pa.RecordBatch.from_arrays(list(columns.values()), list(columns))
    scored = replace(
        scored, parts=scored.parts | {"ranking": write_table(job.folder, "ranking", [table], names)}
    )
    if not job.recipe.method.judges_units:
        return scored

    matters = job.recipe.relevance.counts(output.reshape(difference.shape), difference)
    excess = np.where(matters, np.nan_to_num(excess), 0.0)
    singled_out = {}
    for u in np.flatnonzero(excess.any(axis=1)).tolist():
        j = int(excess[u].argmax())
        singled_out[names[u].as_py()] = _in_words(job.recipe, j, difference[u], share[u]), float(excess[u, j])
    for decision in job.recipe.decisions:
        if decision["state"] == ACCEPTED:  # someone has said that this is how the unit reads
            singled_out.pop(decision["unit"], None)
    return _watched(scored, job, names, singled_out) if singled_out else scored


def _in_words(recipe: Recipe, j: int, difference: Floats, share: Floats) -> str:
    name = recipe.settings.outputs[j]
    uom = recipe.shown_uoms.get(name, "")
    amount = f"{np.format_float_positional(abs(difference[j]), 3, fractional=False, trim='-')} {uom}".strip()
    part = f" ({abs(share[j]):.1%})" if abs(share[j]) < 1 else ""
    side = "above" if difference[j] > 0 else "below"
    shown = recipe.listed[j].get("name", name)
    return f"{shown} averages {amount}{part} {side} its peers under the same conditions"


def _watched(scored: Scored, job: Job, names: pa.Array, singled_out: dict[str, tuple[str, float]]) -> Scored:
    """With those of these units that were ok put on watch. Each has its reason and its excess."""
    units = pa.concat_tables(each for part in scored.parts["units"] for each in read_table(job.folder, part))
    states, reasons = units["state"].to_pylist(), units["reason"].to_pylist()
    added: list[Ranked] = []
    for i, name in enumerate(units["unit"].to_pylist()):
        if name in singled_out and states[i] == "ok":
            states[i], (reasons[i], excess) = "watch", singled_out[name]
            added.append(_attention(name, reasons[i], excess))
    if not added:
        return scored
    for name, values in (("state", states), ("reason", reasons)):
        units = units.set_column(units.column_names.index(name), name, texts(values))
    census = scored.census.copy()
    census["states"] = dict(census["states"])
    census["states"]["ok"] -= len(added)
    census["states"]["watch"] += len(added)
    added.sort(key=lambda ranked: -ranked["excess"])
    parts = scored.parts | {"units": write_table(job.folder, "units", [units], names)}
    return replace(scored, parts=parts, census=census, attention=scored.attention + added[:MOST_NAMED])


def _attention(unit: str, reason: str, excess: float) -> Ranked:
    return {
        "entry": {
            "unit": unit,
            "state": "watch",
            "reason": reason,
            "fault": None,
            "monitor": None,
            "since": None,
            "incident": None,
            "acknowledged": False,
            "priority": None,
            "component": None,
        },
        "excess": excess,
    }
