"""Which signals a reset is about."""

from collections.abc import Sequence

import numpy as np

from fleetwatch.core.errors import suggest
from fleetwatch.core.options.moves import matching
from fleetwatch.monitors.series import ACCEPTED, KEPT, REPLACED, WHOLE_UNIT, Series
from fleetwatch.sources.names import fold, listing
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.incidents.base import teller_of
from fleetwatch.stages.score.incidents.describing import component_names


class Components:
    """The outputs' components, by the names that the incidents give them."""

    def __init__(self, recipe: Recipe, model: FleetModel) -> None:
        self._recipe, self._outputs = recipe, recipe.settings.outputs
        declared = [own.get("component") for own in recipe.listed]
        self._any_declared = any(declared)
        self.names = component_names(teller_of(recipe).outputs, model.components(len(declared)), declared)

    def signals_of(self, component: str) -> list[int]:
        """A log may also name a signal, or a pattern of them."""
        own = [j for j, name in enumerate(self.names) if fold(name) == fold(component)]
        return own or matching(component, self._outputs)

    def narrow(self, series: Series) -> None:
        """Fill in `series.work`. Without a tag list, an unknown component may be any part of the unit."""
        if not (self._recipe.method.prioritises and any(reset.component for reset in series.resets)):
            return
        series.work = np.full((len(self._outputs), len(series)), KEPT, np.uint8)
        for reset in series.resets:
            work = series.work[:, reset.row]
            if reset.accepted and reset.component:
                own = [j for j, name in enumerate(self._outputs) if name == reset.component]
                work[own] = np.maximum(work[own], ACCEPTED)
            elif reset.component and (self._any_declared or self.signals_of(reset.component)):
                own = self.signals_of(reset.component)
                work[own] = np.maximum(work[own], REPLACED)
            else:
                work[:] = WHOLE_UNIT

    def warnings(self, named: Sequence[str]) -> list[str]:
        """About the components that a log has `named`."""
        if not any(named):
            return []
        if not self._recipe.method.prioritises:
            method = self._recipe.settings.method
            return [f"--method {method} knows no components, so each reset is of a whole unit."]
        if not (unknown := sorted({name for name in named if name and not self.signals_of(name)})):
            return []
        effect = "relearn nothing" if self._any_declared else "relearn the whole unit"
        return [
            f"--resets names {len(unknown):,} component(s) that no signal belongs to, and which so {effect}: "
            f"{listing(unknown, 5)}.{suggest(unknown[0], self.names)} "
            "--signals gives each signal its component."
        ]
