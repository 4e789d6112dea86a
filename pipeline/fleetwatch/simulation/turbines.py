"""The gas turbines of Moehle and Gorinevsky, section V-B: y = Bᵢx + noise, with a covariance per unit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from fleetwatch.core.arrays import Arrays, Floats, Ints
from fleetwatch.core.errors import InputError
from fleetwatch.simulation.draws import Draws
from fleetwatch.simulation.fleet import SimulatedFleet

SLOPES = np.array([[-0.2962, -0.2936, 1.0, 0.733], [0.314, 0.385, 0.947, -0.951]])
COVARIANCE = np.array([[1.0, 0.05], [0.05, 0.1]])


@dataclass(frozen=True)
class Turbines(SimulatedFleet):
    """Parameters: `covariance` (units, 2, 2), Wishart(S/β, β + 3), and `slopes` (units, 2, 4)."""

    units: int = 30
    rows: int = 100
    prior_strength: float = 2000.0

    prefix = "turbine"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.prior_strength < math.inf:
            raise InputError(f"--prior-strength is {self.prior_strength}. Give a finite number above zero.")

    @property
    def input_names(self) -> list[str]:
        return ["inlet_temperature", "inlet_pressure", "load", "steam_flow"]

    @property
    def output_names(self) -> list[str]:
        return ["heat_rate", "efficiency"]

    def _parameters(self, draws: Draws) -> Arrays:
        # Bartlett's decomposition.
        diagonal = np.arange(2)
        factor = np.tril(draws.normals("wishart", 2, 2), -1)
        freedom = self.prior_strength + 3 - diagonal
        factor[:, diagonal, diagonal] = np.sqrt(chdtri(freedom, draws.uniform("chi", diagonal)))
        root = np.linalg.cholesky(COVARIANCE / self.prior_strength) @ factor
        return {"slopes": SLOPES + root @ draws.normals("slopes", 2, 4), "covariance": root @ root.mT}

    def _signals(self, draws: Draws, at: Ints, carried: dict[int, Floats]) -> Arrays:
        true = self._parameters(draws)
        x = draws.stack("input", 4, at)
        y = np.einsum("umn,nut->mut", true["slopes"], x)
        y += np.einsum("umn,nut->mut", np.linalg.cholesky(true["covariance"]), draws.stack("noise", 2, at))
        return dict(zip(self.input_names + self.output_names, [*x, *y], strict=True))
