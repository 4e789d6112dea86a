"""Each sensor's step: the least by which its logged value moves. Nothing finer than that can be known."""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.core.jit import lean_kernel

LEAST_NOISE = 0.5  # steps: the deviation of a value that flickers between two
LEAST_MOVE = 1.5  # steps: a move of one may be the last digit turning over, and may last
_READINGS = 4096  # of a unit's baseline, which tell its steps
_FEWEST_MOVES = 4  # one spike makes two
# The share of readings that repeat the last, from which noise no longer blurs the steps and an average of
# readings knows no more than one does.
_COARSE = 0.7


class ReadingChanges(NamedTuple):
    """Of each unit's outputs in its baseline, as (U, m) floats."""

    readings: Floats
    last: Floats
    moves: Floats
    finest: Floats

    def steps(self) -> Floats:
        """Zero for a sensor that has moved too seldom to tell."""
        return np.where(self.moves >= _FEWEST_MOVES, self.finest, 0.0)

    def coarse(self) -> Floats:
        """1 for a sensor that mostly repeats its value."""
        return np.asarray(self.moves + 1 <= (1 - _COARSE) * self.readings, float)


def finest_of(steps: Floats) -> Floats:
    """(m,) over the first axis, with zero for unknown."""
    least = np.where(steps > 0, steps, np.inf).min(axis=0, initial=np.inf)
    return np.where(np.isfinite(least), least, 0.0)


@lean_kernel
def note_moves(unit: Ints, starts: Ints, outputs: Floats, seen: ReadingChanges) -> None:
    for run in range(len(unit)):
        u = unit[run]
        for j in range(len(outputs)):
            readings, last, moves = seen.readings[u, j], seen.last[u, j], seen.moves[u, j]
            finest = seen.finest[u, j] if moves else np.inf
            for row in range(np.uint64(starts[run]), np.uint64(starts[run + 1])):
                value = outputs[j, row]
                if readings >= _READINGS:
                    break
                if value == value:
                    if readings and value != last:
                        moves, finest = moves + 1.0, min(finest, abs(value - last))
                    readings, last = readings + 1.0, value
            seen.readings[u, j], seen.last[u, j], seen.moves[u, j] = readings, last, moves
            seen.finest[u, j] = finest if moves else 0.0
