"""From a draft to a manifest."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from fleetwatch.core.columns import texts
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.publish.draft import Draft
from fleetwatch.stages.publish.news import gather_news, new_changes
from fleetwatch.stages.publish.resets import write_resets
from fleetwatch.stages.publish.summary import describe
from fleetwatch.stages.rows.logs import LOGS
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.units.parameters import coefficient_terms
from fleetwatch.store.changes import write_changes
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.incidents import is_of_sites
from fleetwatch.store.manifest import TABLES, Contents, Manifest, Parts, StoredModel
from fleetwatch.store.model import write_model
from fleetwatch.store.parts import read_table, write_arrays, write_table
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import JobRecord, UnusualReset


def publish(draft: Draft, folder: Folder, job: JobRecord, old: Manifest | None) -> Contents:
    """Write what needs all the blocks: the resets, the logs and the model. It replaces `old`."""
    recipe = draft.recipe
    before = draft.replaces or (old and Stored(folder, old))
    news = gather_news(draft.scored, folder, recipe, before, carried_on=draft.earlier is not None)
    news.fleet_changes = new_changes(draft.fleet_changes, before, recipe.clock)
    news.count_open_changes(draft.fleet_changes)
    for rows in draft.site_log:
        news.take_site_log(rows)
    parts = dict(draft.parts)
    parts["fleet_changes"] = write_changes(draft.fleet_changes, recipe.clock, folder)
    parts["incident_log"] = parts["incident_log"] + _write_site_log(draft, folder)
    unusual_resets: list[UnusualReset] = []
    if recipe.resets is not None:
        written, unusual_resets = write_resets(recipe, parts.get("jumps", []), folder)
        parts |= written
    for name, log in recipe.logs.items():
        kind = LOGS[name].stored
        parts[kind] = [] if log is None else [write_arrays(folder, kind, log.names, log.arrays())]
    parts["joined"] = [part for join in draft.joins if (part := join.get("newest_part"))]
    tables = {table: parts[table] for table in TABLES if parts.get(table)}
    return {
        "reading": asdict(recipe.reading),
        "settings": asdict(recipe.settings),
        "clock": asdict(recipe.clock),
        "columns": {
            "terms": [term.name for term in recipe.terms],
            "outputs": list(recipe.settings.outputs),
            "read": [*recipe.wanted.layout.numbers, *recipe.wanted.layout.labels],
            "seen": draft.columns,
            "conditions": recipe.input_columns[: recipe.traced.conditions],
            "monitors": [monitor.name for monitor in recipe.monitors],
            "levels": recipe.levels,
            "measures": recipe.uoms,
            "signals": recipe.tag_list,
            "knots": recipe.placed.knots,
            "headings": recipe.placed.headings,
        },
        "tables": tables,
        "state": {kind: found for kind, found in parts.items() if kind not in TABLES and found},
        "model": _write_model(recipe, draft.model, tables, folder),
        "summary": describe(draft, tables, news, unusual_resets, job),
        "inputs": draft.inputs,
        "joins": draft.joins,
        "decisions": list(recipe.decisions),
        "verdicts": list(recipe.verdicts),
        "kept_ids": recipe.kept_ids,
        "receipts": draft.receipts,
    }


def _write_site_log(draft: Draft, folder: Folder) -> list[Part]:
    """The rows that the earlier result had, and the new ones, in one part."""
    earlier = draft.earlier.manifest["tables"].get("incident_log", []) if draft.earlier else []
    rows = [each for part in filter(is_of_sites, earlier) for each in read_table(folder, part)]
    rows += draft.site_log
    if not rows:
        return []
    log = pa.concat_tables(each.cast(rows[-1].schema) for each in rows).combine_chunks()
    return [{**part, "open": True} for part in write_table(folder, "incident_log", [log], texts([]))]


def _write_model(recipe: Recipe, model: FleetModel, tables: Parts, folder: Folder) -> StoredModel:
    outputs = list(recipe.settings.outputs)
    axes = {
        "mode": [mode or "" for mode in recipe.modes],
        "output": outputs,
        "term": coefficient_terms(recipe),
        "row": outputs,
        "column": outputs,
    }
    return model.about(write_model(folder, model.arrays(), axes, tables))


def jsonable(value: Any) -> Any:
    """With NumPy's types as Python's, infinity as text and NaN as null."""
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
