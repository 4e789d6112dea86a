"""What every task of a command is given."""

from collections.abc import Iterator
from dataclasses import dataclass

from fleetwatch.core.arrays import Arrays
from fleetwatch.engine.budget import Budget
from fleetwatch.engine.progress import ahead
from fleetwatch.engine.rows import Block, Rows
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.moments import UnitFit
from fleetwatch.stages.neighbours.removal import Neighbourhood, Remover
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.store.folder import Folder


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    folder: Folder
    budget: Budget
    spare_cores: bool = False  # there are fewer blocks than workers, so a task may read ahead
    around: Neighbourhood | None = None  # what is to be taken out of the rows

    def remover(self, baselines: Baselines, fits: list[UnitFit], state: Arrays | None) -> Remover | None:
        if self.around is None:
            return None
        return Remover(self.around, self.folder, self.recipe, baselines, fits, state)

    def read(self, block: Block) -> Iterator[Rows]:
        batches = block.read(self.budget.batch_rows)
        return ahead(batches) if self.spare_cores else batches
