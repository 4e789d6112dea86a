"""What people have decided about incidents, as the passes use it."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import texts
from fleetwatch.stages.rows.logs import Log
from fleetwatch.store.incidents import ACCEPTED, is_among
from fleetwatch.store.manifest import Decision, Manifest


class Decisions:
    """They are found by unit and time, not by id, so that they outlast a run with other settings."""

    def __init__(self, decisions: Sequence[Decision]) -> None:
        self._of: dict[str, list[Decision]] = defaultdict(list)
        for decision in decisions:
            self._of[decision["unit"]].append(decision)

    @property
    def units(self) -> list[str]:
        return list(self._of)

    def on_peers(self, unit: str) -> list[Decision]:
        """Those on the unit's being unlike its peers, the oldest first."""
        return [decision for decision in self._of.get(unit, ()) if decision["peers"]]

    def on_ended(self, unit: str, outputs: str, start: float, closed: float) -> list[Decision]:
        """Those made while the incident lasted. `outputs` are its signals, as its table lists them."""
        return [decision for decision in self._on_rows(unit, outputs) if start <= decision["newest"] < closed]

    def on_open(self, unit: str, outputs: str, start: float, newest: float) -> list[Decision]:
        """Likewise, for one that lasts to the unit's `newest` row."""
        return [
            decision
            for decision in self._on_rows(unit, outputs)
            if start <= decision["newest"] and (decision["since"] or 0) <= newest
        ]

    def _on_rows(self, unit: str, outputs: str) -> list[Decision]:
        return [
            decision
            for decision in self._of.get(unit, ())
            if decision["since"] is not None
            and ("outputs" not in decision or any(is_among(name, outputs) for name in decision["outputs"]))
        ]


def is_accepted(decisions: Sequence[Decision]) -> bool:
    return any(decision["state"] == ACCEPTED for decision in decisions)


def accepted_log(decisions: Sequence[Decision], clock: Clock) -> Log | None:
    """A reset just after the newest row that each accepted incident had."""
    accepted = [
        (each, output)
        for each in decisions
        if each["state"] == ACCEPTED and each["since"] is not None
        for output in each.get("outputs", [""])
    ]
    if not accepted:
        return None
    newest = np.array([[each["newest"]] for each, _ in accepted], clock.dtype)
    after = np.nextafter(newest, np.inf) if clock.kind == "float" else newest + 1
    return Log.of(texts([each["unit"] for each, _ in accepted]), after, [output for _, output in accepted])


def on_clock(was: Clock, clock: Clock) -> Callable[[float], float] | None:
    """What turns a time of `was` into one of `clock`, if they are of a kind."""
    if was.kind != clock.kind and {was.kind, clock.kind} != {"integer", "float"}:
        return None

    def moved(time: float) -> float:
        if was.unit != clock.unit:
            return time * 1000 if clock.unit == "ns" else time // 1000
        return float(time) if clock.kind == "float" else int(time // 1)

    return moved


def carried_over(old: Manifest | None, clock: Clock, warnings: list[str]) -> tuple[Decision, ...]:
    """The decisions of a result that is being made again, with their times on the new `clock`."""
    if old is None or not old["decisions"]:
        return ()
    if (moved := on_clock(Clock(**old["clock"]), clock)) is None:
        warnings.append(
            "Time is of another kind than in the result that this replaces, so what was "
            "acknowledged and accepted there no longer holds."
        )
        return ()
    return tuple(
        {**each, "newest": moved(each["newest"]), "since": each["since"] and moved(each["since"])}
        for each in old["decisions"]
    )
