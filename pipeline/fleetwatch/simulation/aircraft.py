"""The angle-of-attack channel of Chu, Gorinevsky and Boyd (2011), section 4: y = βᵢx + aᵢ(t) + r."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import fdtri

from fleetwatch.core.arrays import Arrays, Floats, Ints
from fleetwatch.core.errors import check_choice
from fleetwatch.simulation.draws import NOISES, Draws
from fleetwatch.simulation.fleet import Fault, SimulatedFleet, among, ramp

SLOPES = np.array([0.80, -2.70, -0.63, 0.46])
SLOPE_COVARIANCE = np.array(
    [[0.04, 0.12, -0.02, 0.02], [0.12, 0.84, -0.09, 0.10], [-0.02, -0.09, 0.03, 0.0], [0.02, 0.10, 0.0, 0.05]]
)
INPUT_MEAN = np.array([0.95, -1.22, -2.79, 7.11])
INPUT_COVARIANCE = np.array(
    [
        [0.25, -0.02, 0.12, -0.04],
        [-0.02, 0.45, 0.03, -0.52],
        [0.12, 0.03, 1.05, -1.26],
        [-0.04, -0.52, -1.26, 3.89],
    ]
)
NOISE_MEAN, NOISE_VARIANCE = -0.03, 0.83

_KAPPA, _MU, _RATE = 50.0, 0.3, 0.01
_KINDS = ("residual", "shift", "unit")
_DESCRIPTIONS = {
    "residual": "one odd reading at the last flight",
    "shift": "an offset that ramps up to the last flight",
    "unit": "slopes unlike the rest of the fleet's",
}


@dataclass(frozen=True)
class Aircraft(SimulatedFleet):
    """Parameters: `slopes` (units, outputs, inputs). A fault's kind names the monitor that should find it.

    Beyond the paper's four inputs its parameters repeat in independent groups. Each output has its own noise.
    """

    units: int = 200
    rows: int = 5000
    faults: int | None = None
    noise: str = "normal"
    inputs: int = 4
    outputs: int = 1

    prefix = "aircraft"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_at_least(inputs=1, outputs=1)
        check_choice("--noise", self.noise, NOISES)

    @property
    def input_names(self) -> list[str]:
        if self.inputs == 4:
            return ["mass", "dynamic_pressure", "stabilizer", "elevator"]
        return _numbered("input", self.inputs)

    @property
    def output_names(self) -> list[str]:
        return ["angle_of_attack"] if self.outputs == 1 else _numbered("output", self.outputs)

    @property
    def run_options(self) -> dict[str, Any]:
        return {"false_alarm_rate": _RATE}

    @property
    def seeded(self) -> list[Fault]:
        starts = {"residual": self.rows, "shift": self.rows - self._ramp_rows + 1, "unit": 1}
        faults = []
        for number, unit in enumerate(self.names(self._faulty).to_pylist()):
            kind, output, sign = self._fault(number)
            size = (
                float(np.linalg.norm(self._odd_slopes(number)))
                if kind == "unit"
                else sign * self._sizes[kind]
            )
            name = self.output_names[output]
            faults.append(Fault(unit, kind, name, starts[kind], self.rows, size, _DESCRIPTIONS[kind]))
        return faults

    def _parameters(self, draws: Draws) -> Arrays:
        root = np.linalg.cholesky(self._repeated(SLOPE_COVARIANCE))
        deviation = draws.normals("slopes", self.outputs, self.inputs) @ root.T
        for number, place in among(self._faulty, draws.units):
            kind, output, _ = self._fault(number)
            if kind == "unit":
                deviation[place] = 0.0
                deviation[place, output] = self._odd_slopes(number)
        centre = [np.resize(np.roll(SLOPES, j), self.inputs) for j in range(self.outputs)]
        return {"slopes": deviation + centre}

    def _signals(self, draws: Draws, at: Ints, carried: dict[int, Floats]) -> Arrays:
        root = np.linalg.cholesky(self._repeated(INPUT_COVARIANCE))
        x = np.tensordot(root, draws.stack("input", self.inputs, at), 1)
        x += np.resize(INPUT_MEAN, self.inputs)[:, None, None]
        y = draws.noise(self.noise, self.outputs, at, carried) * np.sqrt(NOISE_VARIANCE)
        for number, place in among(self._faulty, draws.units):
            kind, output, sign = self._fault(number)
            if kind == "shift":
                y[:, place] -= self._luck(draws.units[place : place + 1], at)
                y[output, place] += sign * self._sizes[kind] * ramp(at, self.rows, self._ramp_rows)
            elif kind == "residual" and at[-1] == self.rows - 1:
                y[:, place, -1] = 0.0
                y[output, place, -1] = sign * self._sizes[kind]
        y += NOISE_MEAN + np.einsum("umn,nut->mut", self._parameters(draws)["slopes"], x)
        return dict(zip(self.input_names + self.output_names, [*x, *y], strict=True))

    def _luck(self, unit: Ints, at: Ints) -> Floats:
        """(outputs, rows): the part of a unit's noise that moves its offset at the last flight.

        Left in, it would put a shift anywhere from one to three times as far out as its limit, not twice.
        """
        gain = (np.sqrt(1 + 4 * _KAPPA) - 1) / (2 * _KAPPA)
        recent = np.arange(max(0, self.rows - 400), self.rows)
        noise = Draws(self.seed, unit).noise(self.noise, self.outputs, recent, {})[:, 0]
        weights = (1 - gain) ** (self.rows - 1 - recent)
        along = noise @ weights / (weights @ weights) * np.sqrt(NOISE_VARIANCE)
        return np.outer(along, np.interp(at, recent, weights, left=0.0))

    @cached_property
    def _faulty(self) -> Ints:
        return self._choose_faulty(self.faults, 6)

    @property
    def _ramp_rows(self) -> int:
        return min(500, max(1, self.rows // 10))

    def _fault(self, number: int) -> tuple[str, int, int]:
        """Kind, output and sign."""
        return _KINDS[number % 3], number % self.outputs, (-1) ** (number // 3)

    @cached_property
    def _sizes(self) -> dict[str, float]:
        """Twice limit (9), as a distance, in the spreads that (8) and (10) find on a healthy fleet.

        The offsets are P⁻¹(y − βx). With h the eigenvalues of P⁻¹, noise reaches them with variance
        σ² mean(h²) and the residuals with σ² mean((1 − h)²). The slopes' error adds its product with x̄.
        """
        length = min(max(self.rows, 2), 100_000)  # the means have converged long before
        h = 1 / (1 + _KAPPA * (2 - 2 * np.cos(np.pi * np.arange(length) / length)))
        inputs, mean = self._repeated(INPUT_COVARIANCE), np.resize(INPUT_MEAN, self.inputs)
        gain = np.linalg.inv(_MU * np.eye(self.inputs) + self.rows * np.mean(1 - h) * inputs)
        residual = NOISE_VARIANCE * np.mean((1 - h) ** 2)
        error = gain @ (self.rows * residual * inputs + _MU**2 * self._repeated(SLOPE_COVARIANCE)) @ gain
        offset = NOISE_VARIANCE * np.mean(h**2) + mean @ error @ mean
        distance = _twice_the_limit(self.outputs, self.units * self.rows)
        return {"residual": distance * float(np.sqrt(residual)), "shift": distance * float(np.sqrt(offset))}

    def _odd_slopes(self, number: int) -> Floats:
        """Successive odd units lie along different principal axes, so that they do not mask each other."""
        variances, axes = np.linalg.eigh(self._repeated(SLOPE_COVARIANCE))
        which = -1 - (number // 3) % self.inputs
        axis = axes[:, which] * np.sign(axes[np.abs(axes[:, which]).argmax(), which])
        distance = _twice_the_limit(self.inputs * self.outputs, self.units)
        return np.asarray(distance * np.sqrt(variances[which]) * axis)

    def _repeated(self, covariance: Floats) -> Floats:
        groups = np.eye(-(-self.inputs // 4))
        return np.asarray(np.kron(groups, covariance)[: self.inputs, : self.inputs], np.float64)


def _twice_the_limit(dimensions: int, count: int) -> float:
    """2√L, with L from (9). L has a pole at count = dimensions, so small counts are raised clear of it."""
    count = max(count, 2 * dimensions + 2)
    factor = dimensions * (count + 1) * (count - 1) / (count * (count - dimensions))
    return 2 * float(np.sqrt(factor * fdtri(dimensions, count - dimensions, 1 - _RATE)))


def _numbered(word: str, count: int) -> list[str]:
    return [f"{word}_{j + 1:0{len(str(count))}}" for j in range(count)]
