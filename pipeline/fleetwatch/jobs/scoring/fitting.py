"""From a run's first pass to its model: solve, take out what neighbours share, and set the limits."""

from dataclasses import dataclass, replace

from fleetwatch.engine.budget import give_back_memory
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.jobs.scoring.first_pass import FirstPass
from fleetwatch.jobs.scoring.neighbours import Neighbours, first_neighbours
from fleetwatch.stages.fit.limits import set_limits
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.fit.solve import solve
from fleetwatch.stages.fit.summarise import FirstFit, Summarised, summarise, with_baselines
from fleetwatch.stages.job import Job


@dataclass
class FittedJob:
    job: Job
    model: FleetModel
    summaries: list[Summarised]  # behind the model: the first pass's, or those of a second
    neighbours: Neighbours


def fit_model(command: Command, first: FirstPass) -> FittedJob:
    blocks, summaries, workers = first.plan.blocks, first.summaries, command.workers
    with command.timing("solve"):
        model = solve(summaries, first.job, workers)
    alone = FirstFit(model, with_baselines(blocks, summaries))
    neighbours = first_neighbours(command, first.job, alone)
    job = replace(first.job, around=neighbours.around)
    if job.around is not None:
        if job.around.sites.change_the_fit():
            with command.timing("neighbours"):
                summaries = summarise(blocks, job, workers, alone)
                model = solve(summaries, job, workers)
        model.sites = job.around.sites
    with command.timing("calibrate"):
        give_back_memory()
        set_limits(model, blocks, summaries, job, workers)
        give_back_memory()
    return FittedJob(job, model, summaries, neighbours)
