"""Learn remaining life from a fleet's failures.

The units are dealt into folds, and a small neural network is trained without each fold. So every moment has a
*score* from a network that never saw its unit. What became of the moments with a like score gives the
forecast and its range, and also a target for the censored moments, on which the next round trains. That is
Buckley and James's iteration. Leaving those moments out for good would teach that whatever is recent fails.
"""

import warnings
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Floats, Ints
from fleetwatch.forecasting.examples import Examples
from fleetwatch.forecasting.features import Encoding, LifeSnapshots
from fleetwatch.forecasting.lives import TAILS
from fleetwatch.forecasting.survival import Outcomes, Survival

FOLDS = 5  # and so the fewest failed units: each fold needs one to be judged by

# Chosen by cross-validation on C-MAPSS's training engines and on simulated fleets, where gradient boosting
# did worse. A network's weights are also plain arrays, which can be stored and used without the library.
_LAYERS = (64, 32)
_PENALTY = 0.1
_BATCH = 256
_RATES = (3e-3, 3e-3, 2e-3, 1e-3, 3e-4)  # of learning, in each round
_STEPS = 200  # of the optimiser, in each round
_MOST_EPOCHS = 30  # in each round, for small fleets, which would else be learned by heart

_AT_HORIZON = 0.99  # a share of the horizon that cannot be told from all of it
_LEAST_GAIN = 0.1  # the share of the constant's error that a forecast must save
_SURE = 1.645  # standard errors, over units, by which it must be ahead: 5% by chance


@dataclass(frozen=True)
class Skill:
    """Root mean square errors on units left out, in horizons, over the moments whose outcome is known."""

    error: float
    constant_error: float  # of the best single answer for every moment
    error_before_failure: float  # within the horizon before one
    certainty: float  # the lead over the constant, in standard errors

    @property
    def beats_constant(self) -> bool:
        return self.error <= (1 - _LEAST_GAIN) * self.constant_error and self.certainty >= _SURE


@dataclass(frozen=True)
class Forecaster:
    encoding: Encoding
    weights: list[Floats]  # of each layer: (FOLDS, inputs, outputs)
    biases: list[Floats]  # (FOLDS, 1, outputs)
    scores: Floats  # (B,) the middles of the bands
    answers: Floats  # (3, B) for each, the remaining life and the ends of its range

    def forecast(self, moments: LifeSnapshots) -> Floats:
        """(N, 3) the remaining life and its range, in horizons."""
        values = self.encoding.features(moments)
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            values = (np.maximum(values, 0) if layer else values) @ weights + biases
        return _calibrated(values[:, :, 0].clip(0, 1).mean(axis=0), self.scores, self.answers)

    def arrays(self) -> Arrays:
        arrays = {name: np.asarray(values) for name, values in vars(self.encoding).items()}
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            arrays |= {f"weights{layer}": weights, f"biases{layer}": biases}
        return arrays | {"scores": self.scores, "answers": self.answers}

    @classmethod
    def restore(cls, arrays: Arrays) -> "Forecaster":
        layers = range(sum(name.startswith("weights") for name in arrays))
        return cls(
            Encoding(**{field.name: arrays[field.name] for field in fields(Encoding)}),
            [arrays[f"weights{layer}"] for layer in layers],
            [arrays[f"biases{layer}"] for layer in layers],
            arrays["scores"],
            arrays["answers"],
        )


def learn(examples: Examples) -> tuple[Forecaster, Skill]:
    """There must be `FOLDS` failed units."""
    from sklearn.neural_network import MLPRegressor

    encoding, outcomes = Encoding.of(examples.moments), examples.outcomes
    features, fold = encoding.features(examples.moments).astype(np.float32), _folds(examples)
    networks = [
        MLPRegressor(hidden_layer_sizes=_LAYERS, alpha=_PENALTY, warm_start=True, random_state=k)
        for k in range(FOLDS)
    ]
    score, target, usable = np.empty(len(features)), outcomes.lasted, outcomes.known
    for rate in _RATES:
        for k, network in enumerate(networks):
            seen, left_out = usable & (fold != k), fold == k
            batch = min(_BATCH, int(seen.sum()))
            epochs = min(int(np.ceil(_STEPS * batch / seen.sum())), _MOST_EPOCHS)
            network.set_params(learning_rate_init=rate, batch_size=batch, max_iter=epochs)
            network.set_params(n_iter_no_change=_MOST_EPOCHS * len(_RATES))
            _train(network, features[seen], target[seen].astype(np.float32))
            score[left_out] = network.predict(features[left_out]).clip(0, 1)
        survival = Survival.of(score, outcomes)
        target, usable = survival.filled(score, outcomes), np.ones_like(usable)

    answers = _answers(survival, examples.failures)
    forecaster = Forecaster(
        encoding,
        [np.stack(layer) for layer in zip(*(network.coefs_ for network in networks), strict=True)],
        [np.stack(layer)[:, None] for layer in zip(*(net.intercepts_ for net in networks), strict=True)],
        survival.scores,
        answers,
    )
    return forecaster, _skill(_calibrated(score, survival.scores, answers)[:, 0], outcomes, examples.unit)


def _train(network: Any, features: Array, target: Array) -> None:
    """scikit-learn answers Ctrl-C with a warning and a half-trained network. Here it stops the job."""
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        warnings.filterwarnings("error", "Training interrupted", UserWarning)
        try:
            network.fit(features, target)
        except UserWarning as warning:
            if isinstance(warning.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise


def _folds(examples: Examples) -> Ints:
    """Each moment's fold. The failed units are dealt first, so that every fold has its share."""
    units, failed = np.unique(examples.unit), examples.failed_units
    fold = np.empty(units[-1] + 1, np.int64)
    fold[np.concatenate([failed, np.setdiff1d(units, failed)])] = np.arange(len(units)) % FOLDS
    return np.asarray(fold[examples.unit])


def _answers(survival: Survival, failures: int) -> Floats:
    # The quantiles of few lives lie too close together, so the tails are moved out by half a life's share.
    tail = max(TAILS[0] - 0.5 / (failures + 1), TAILS[0] / 10)
    return np.stack([survival.mean(), survival.quantile(tail), survival.quantile(1 - tail)])


def _calibrated(score: Floats, scores: Floats, answers: Floats) -> Floats:
    """Between the bands' answers, and beyond the outer bands in step with the score."""
    beyond = score - score.clip(scores[0], scores[-1])
    found = np.stack([np.interp(score, scores, answer) + beyond for answer in answers])
    remaining, low, high = np.where(found >= _AT_HORIZON, 1.0, found.clip(0))
    return np.column_stack([remaining, np.minimum(low, remaining), np.maximum(high, remaining)])


def _skill(remaining: Floats, outcomes: Outcomes, unit: Ints) -> Skill:
    weight, truth = outcomes.weight * outcomes.known, outcomes.lasted
    own, constant = (remaining - truth) ** 2, (np.average(truth, weights=weight) - truth) ** 2
    gains = np.bincount(unit, weight * (constant - own))
    standard_error = gains.std(ddof=1) / np.sqrt(len(gains))
    return Skill(
        error=float(np.sqrt(np.average(own, weights=weight))),
        constant_error=float(np.sqrt(np.average(constant, weights=weight))),
        error_before_failure=float(np.sqrt(np.average(own, weights=weight * outcomes.failed))),
        certainty=float(gains.mean() / standard_error) if standard_error else 0.0,
    )
