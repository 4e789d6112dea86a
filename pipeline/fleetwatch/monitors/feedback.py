"""What labelled incidents have taught about each unit's signals, as the kernels take it.

A false alarm makes moves of about its size *tolerated*: they do not page, and if they last they are learned.
What is learned in this way is the signal's *excused* move. It counts against what is tolerated, so that a
fault cannot be learned step by step. A move that looks like a confirmed fault is never learned.
"""

from typing import Any, NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array
from fleetwatch.core.jit import helper

BEYOND = 1.5  # times a false alarm's peak, up to which a move is tolerated

# Distances from expected, in the signal's units. Zero says that no label has spoken.
LESSON = np.dtype([(name, np.float64) for name in ("above", "below", "fault_above", "fault_below")])


class Feedback(NamedTuple):
    """For the R rows of a `Series`."""

    lessons: Array  # (N, m) LESSON; the first is blank
    place: Array  # (R,) int32, each row's place among those; empty if no row has any

    @classmethod
    def none(cls, signals: int) -> "Feedback":
        return cls(np.zeros((1, signals), LESSON), np.empty(0, np.int32))


@helper
def lesson_at(feedback: Feedback, row: int, j: int) -> Any:
    return feedback.lessons[feedback.place[row] if len(feedback.place) else 0, j]


@helper
def tolerance(lesson: Any, excused: float, rising: bool) -> float:
    """How far a signal may move that way from its present level. An excused move may also be undone."""
    tolerated, used = (lesson.above, excused) if rising else (lesson.below, -excused)
    return float(max(tolerated - (used if used > 0.0 else BEYOND * used), 0.0))


@helper
def is_tolerated(lesson: Any, excused: float, move: float) -> bool:
    return abs(move) < tolerance(lesson, excused, move > 0.0)


@helper
def is_like_a_fault(lesson: Any, move: float) -> bool:
    return bool(0.0 < lesson.fault_above <= move or 0.0 < lesson.fault_below <= -move)
