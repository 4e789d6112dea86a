"""What the stages ask of a method, with the answers that most methods give.

A method needs only `fit` and `apply`. It then has a fixed level in each unit, the residual and shift
monitors with limits from theory, and the unit monitor that compares peers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.core.options.settings import Settings
from fleetwatch.core.terms import Curve
from fleetwatch.models.chunks import Chunks
from fleetwatch.models.moments import Blocks, FleetFit, Moments, UnitFit, Verdict
from fleetwatch.monitors.level.watcher import LevelWatcher
from fleetwatch.monitors.projection import by_mode
from fleetwatch.monitors.series import RESIDUAL, SHIFT, RowMonitor, Sensitivity, Series, Watcher


@dataclass(frozen=True)
class Watching:
    """What a block's watcher is made from, for U units in K modes. Lists have an entry for each mode."""

    monitors: tuple[RowMonitor, ...]  # the method's, or as many of them as a stored result was fitted with
    fits: list[UnitFit]
    limits: list[Arrays]  # what calibration or the survey found
    peers: list[Arrays]  # what `fit_peers` found
    baseline_rows: Floats  # (U, K)
    watched: Floats  # (K, m) whether the fleet has ever had the output
    bounds: Floats  # (U, K, 2, n) of the inputs in the baseline
    curves: list[Curve]
    resolution: Floats  # (U, m) the least move that counts in each coarse sensor, else 0
    relearn: bool  # whether the model is to stay current, if the method can do that
    time: str  # the type of the rows' times
    state: Arrays | None


class Estimates(NamedTuple):
    """The units' parameters as users see them; NaN where unknown."""

    coefficients: Floats  # (U, K, m, terms), with the intercept first if the method has one
    covariance: Floats  # (U, K, m, m)


@dataclass(frozen=True)
class Unseen:
    """Stretches of one mode's baseline, as the runs of `series`, and for each a fit that did not see it."""

    series: Series
    fit: UnitFit
    correlation: Floats | None  # (m, m) of the fleet's residuals, if there are charts
    tail_factors: Floats  # (2,) on theory's limits for a row and for an average, for the neighbours' error


@dataclass
class Calibration:
    """By the number of the mode: `Watching.limits`, and JSON that tells people how they were found."""

    chart_limits: dict[str, float]
    limits: dict[int, Arrays] = field(default_factory=dict)
    records: dict[int, Mapping[str, Any]] = field(default_factory=dict)


class Calibrator(Protocol):
    """Sets limits from a bounded sample of baseline rows, which the first pass keeps."""

    def __call__(self, unseen: dict[int, Unseen], chart_limits: dict[str, float]) -> Calibration:
        """`unseen` has the modes that were fitted, and `chart_limits` are theory's."""


class Survey(Protocol):
    """Sets limits from all baseline rows under the finished fit, which takes a pass of its own."""

    def gather(self, batches: Iterable[Series], fits: list[UnitFit], watched: Floats) -> Chunks:
        """One block's statistics, by mode."""

    def limits(self, pooled: Moments, fit: FleetFit) -> Arrays:
        """One mode's `Watching.limits`, from all blocks' statistics as those of one unit."""


class Method(ABC):
    monitors: tuple[RowMonitor, ...] = (RESIDUAL, SHIFT)  # in the order of the watcher's `Scores`
    # Without a fixed level, `filter_rows` takes the level out, and baselines after resets are fitted too.
    fixed_level = True
    intercept = True
    judges_units = True
    own_fit: tuple[str, ...] = ()  # the arrays of the watcher's state that hold a fit which it learns itself
    uses_neighbours = False
    prioritises = (
        False  # whether its scores have `evidence`, from which incidents get components and priorities
    )
    minds_resolution = False  # whether noise has a floor from each sensor's step
    # From z, the outputs as measured, and the edges of stretches of baseline: which rows to leave out.
    find_bad_rows: Callable[[Floats, Floats, Ints], Bools] | None = None
    calibrator: Calibrator | None = None
    survey: Survey | None = None

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    # The first pass

    @property
    def first_pass_key(self) -> tuple[object, ...]:
        """All that the first pass takes from the method. Methods that agree in it reuse each other's."""
        return ()

    def filter_state(self, units: int, modes: int, columns: int) -> Arrays:
        """What `filter_rows` remembers before its first row."""
        return {}

    def filter_rows(
        self, unit: Ints, starts: Ints, z: Floats, mode: Ints, segment: Ints, state: Arrays
    ) -> Floats:
        """The values (p, R) that are summarised in place of the fitted rows `z`."""
        return z

    def sound_chunks(self, chunks: Chunks, slots: Ints, steps: Floats) -> Bools:
        """Which chunks of the baseline to learn from."""
        return np.ones(len(chunks), bool)

    # The fit

    @abstractmethod
    def fit(self, blocks: Blocks, inputs: int, groups: int) -> FleetFit:
        """What the units share in one mode. `groups` counts the values of `--group`."""

    @abstractmethod
    def apply(self, fit: FleetFit, moments: Moments) -> UnitFit:
        """Each unit's model, from what they share and its own baseline."""

    # The unit monitor

    def fit_peers(self, blocks: Blocks, inputs: int, fit: FleetFit) -> Arrays:
        from fleetwatch.monitors.peers.judging import fit_peers

        return fit_peers(blocks, inputs, fit, self.apply) if self.judges_units else {}

    def judge(self, fit: FleetFit, peers: Arrays, moments: Moments, units: UnitFit, rate: float) -> Verdict:
        from fleetwatch.monitors.peers.judging import judge_peers

        return judge_peers(peers, moments, units, rate) if self.judges_units else Verdict.none(len(units))

    # Scoring

    def watcher(self, watching: Watching) -> Watcher:
        return LevelWatcher(
            watching.fits,
            watching.baseline_rows,
            watching.watched,
            self.settings.false_alarm_rate,
            watching.state,
            standard=bool(self.settings.charts),
        )

    def chart_widening(self, limits: Iterable[Arrays]) -> float:
        """`ChartDesign.widening`, from the modes' limits."""
        return 1.0

    def estimates(self, fits: list[UnitFit], watcher: Watcher) -> Estimates:
        coefficients, covariance = by_mode(fits, "slopes"), by_mode(fits, "covariance")
        if self.intercept:
            at_centre = np.einsum("ukmn,ukn->ukm", coefficients, by_mode(fits, "centre"))
            intercept = by_mode(fits, "level") - at_centre
            intercept[np.isinf(by_mode(fits, "level_variance"))] = np.nan
            coefficients = np.concatenate([intercept[..., None], coefficients], axis=3)
        coefficients[np.isnan(covariance[:, :, 0, 0])] = np.nan
        return Estimates(coefficients, covariance)

    def sensitivity(self, watcher: Watcher) -> tuple[Sensitivity, Ints] | None:
        """For the table of that name, if the method can tell.

        With it (U,) a term so far outside its range that the unit is hardly watched, or −1.
        """
        return None

    def extra_values(self, inputs: int, outputs: int) -> int:
        """Floats that its watcher holds for a row beyond the usual, for the memory budget."""
        return 0
