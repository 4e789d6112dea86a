"""A run's first pass: plan the blocks, in place or by regrouping, and summarise them."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from fleetwatch.engine.budget import Budget
from fleetwatch.engine.in_place import plan_in_place
from fleetwatch.engine.rows import Block, DisorderError, Vocabulary
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.jobs.scoring.intake import put_in_order, refuse_empty
from fleetwatch.sources.base import Source
from fleetwatch.stages.fit.placing import place_terms
from fleetwatch.stages.fit.summarise import Summarised, summarise
from fleetwatch.stages.job import Job
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.rows.strays import stray_log
from fleetwatch.store.receipts import Outcome


@dataclass
class Plan:
    blocks: list[Block]
    labels: Vocabulary
    # The rest is of the regrouping, if there was one.
    notes: Counter[str] = field(default_factory=Counter)
    reused: int = 0
    outcomes: list[Outcome] = field(default_factory=list)


@dataclass
class FirstPass:
    job: Job
    plan: Plan
    summaries: list[Summarised]  # one for each block


def first_pass(command: Command, source: Source, recipe: Recipe) -> FirstPass:
    """Read the input in place if it is in order. That is only certain once all of it has been read."""
    try:
        return _plan_and_summarise(command, source, recipe, _in_place)
    except DisorderError:
        return _plan_and_summarise(command, source, recipe, _regrouped)


def _in_place(command: Command, source: Source, recipe: Recipe, budget: Budget) -> Plan:
    with command.timing("plan"):
        blocks, labels = plan_in_place(source, recipe.wanted.layout, command.workers, budget)
    if not blocks:
        raise DisorderError
    return Plan([*blocks], labels)


def _regrouped(command: Command, source: Source, recipe: Recipe, budget: Budget) -> Plan:
    with command.timing("regroup"):
        found = put_in_order(
            source, recipe.reading, recipe.wanted.layout, command.folder, command.workers, budget
        )
    refuse_empty(found)
    return Plan([*found.blocks], found.labels, found.notes, found.reused, [*found.outcomes])


def _plan_and_summarise(
    command: Command,
    source: Source,
    recipe: Recipe,
    planner: Callable[[Command, Source, Recipe, Budget], Plan],
) -> FirstPass:
    first_budget = command.workers.budget(recipe.footprint())
    plan = planner(command, source, recipe, first_budget)
    recipe = _with_labels(recipe, plan.labels)
    # Modes and categories are known only now, and may make a unit larger than was planned for.
    budget = command.workers.budget(recipe.footprint())
    if budget != first_budget and not all(_fits(block, budget) for block in plan.blocks):
        plan = planner(command, source, recipe, budget)
    job = Job(recipe, command.folder, budget, spare_cores=len(plan.blocks) < budget.workers)
    with command.timing("summarise"):
        first = _summarise(command, job, plan)
        if strays := stray_log(stray for summary in first.summaries for stray in summary.strays):
            return _summarise(command, replace(job, recipe=replace(recipe, strays=strays)), plan)
    return first


def _summarise(command: Command, job: Job, plan: Plan) -> FirstPass:
    job = replace(job, recipe=replace(job.recipe, placed=place_terms(plan.blocks, job, command.workers)))
    return FirstPass(job, plan, summarise(plan.blocks, job, command.workers))


def _fits(block: Block, budget: Budget) -> bool:
    return block.units <= budget.block_units and block.rows <= budget.block_rows


def _with_labels(recipe: Recipe, seen: Vocabulary) -> Recipe:
    labels = {name: sorted(values) for name, values in seen.items()}
    modelled = [f.column for term in recipe.wanted.factors for f in term if f.category]
    modelled += [name for name in (recipe.settings.mode, recipe.settings.group, recipe.settings.site) if name]
    levels = {name: labels[name] for name in modelled}
    recipe = replace(recipe, levels=levels, labels=labels, uoms=recipe.uoms | recipe.output_uoms())
    recipe.check()
    return recipe
