"""Give each column its part: a condition, a watched signal, or none.

A condition that a fault moves hides that fault. So a column becomes one only on evidence, from its name or
from its being shared by the units. A name alone never keeps a column from being watched.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fleetwatch.core.terms import Factor
from fleetwatch.sources.tables import Kind
from fleetwatch.stages.choose.columns import screening
from fleetwatch.stages.choose.columns.conditions import ALWAYS, EFFORTS, Conditions
from fleetwatch.stages.choose.columns.leftovers import reason_to_leave
from fleetwatch.stages.choose.columns.meanings import Meaning, is_spread, is_total, sensor_of, words
from fleetwatch.stages.choose.study import Study
from fleetwatch.stages.choose.terms.design import Term

NO_PART = (Meaning.ID, Meaning.CALENDAR, Meaning.POSITION, Meaning.STOCK, Meaning.GRID)
_FROM_OUTSIDE = (
    *ALWAYS,
    Meaning.SETTING,
    Meaning.LIMIT,
    Meaning.SPEED,
    Meaning.CHARGE,
    Meaning.SURROUNDINGS,
    Meaning.WIND_DIRECTION,
    Meaning.MODE,
)
_SHARED = "the same for every unit, yet a fault might move it"


@dataclass
class Roles:
    """Each column with the reason for its part."""

    conditions: dict[Term, str] = field(default_factory=dict)
    watched: dict[Factor, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Given:
    """The parts that the user gave. A list that holds any gets no more."""

    inputs: list[Term]
    outputs: list[Factor]

    @property
    def factors(self) -> list[Factor]:
        return [*self.outputs, *(factor for term in self.inputs for factor in term)]


def ruled_out(kinds: Mapping[str, Kind], meanings: Mapping[str, Meaning]) -> dict[str, str]:
    """Those of `kinds` that need not be read, with the reasons. `meanings` has all the input's columns."""
    sensors = {sensor_of(name) for name in meanings if not is_spread(name)}
    reasons = {}
    for name, kind in kinds.items():
        if kind == "time" or "`" in name:
            reasons[name] = "a time" if kind == "time" else "a backquote in its name"
        elif is_spread(name) and sensor_of(name) in sensors:
            reasons[name] = "an extreme or a deviation of another column"
        elif kind == "text" and meanings[name] not in (Meaning.MODE, Meaning.CODE):
            reasons[name] = "text"
    return reasons


def assign_roles(
    study: Study,
    history: Study,
    free: Iterable[str],
    meanings: Mapping[str, Meaning],
    common: Collection[str],
    given: Given,
    seed: int,
) -> Roles:
    """Share out the `free` columns, by the `study` of the baseline.

    `common` are those that `--wide` gives to every unit.
    """
    piles = _Piles(study, history, meanings, common)
    for name in free:
        piles.add(name)
    roles, conditions = piles.roles, Conditions(study, meanings, seed)
    if given.inputs:
        roles.left_out |= dict.fromkeys(piles.offered, "a condition that --inputs does not name")
    else:
        signals = given.outputs or [*roles.watched, *map(Factor, piles.efforts)] or piles.rates
        conditions.take_offered(piles.offered, signals)
        conditions.take_effort(piles.efforts, signals, piles.is_shared)
    roles.conditions = {(conditions.factor(name),): reason for name, reason in conditions.taken.items()}
    roles.left_out |= conditions.left_out
    piles.watch_efforts(unless=conditions.taken | conditions.left_out)
    if not given.outputs:
        settled = conditions.twins | conditions.taken.keys()
        piles.watch_leftovers([*given.inputs, *conditions.terms()], seed, unless=settled)
        _leave_copies(study, roles, [*given.inputs, *roles.conditions])
        piles.watch_rates_at_need()
    else:
        roles.left_out |= {factor.column: "not known to be a condition" for factor in roles.watched}
        roles.watched.clear()
    return roles


class _Piles:
    """Sorts columns by what their names and values allow them to be."""

    def __init__(
        self, study: Study, history: Study, meanings: Mapping[str, Meaning], common: Collection[str]
    ) -> None:
        self._study, self._history, self._meanings, self._common = study, history, meanings, common
        by_site = [join for join in study.source.joins if join["input_key"] or not join["key"]]
        self._of_site = {name for join in by_site for name in join["columns"]}
        self.roles = Roles()
        self.offered: dict[str, str] = {}  # possible conditions, and why they may be
        self._unlikely_outputs: list[str] = []  # numbers whose names speak against watching them
        self.efforts: list[str] = []
        self.rates: list[Factor] = []  # of the counters

    def add(self, name: str) -> None:
        meaning, roles = self._meanings[name], self.roles
        if reason := self._unfit(name):
            roles.left_out[name] = reason
            if reason == screening.COUNTER and meaning not in (Meaning.ELAPSED, *NO_PART):
                self.rates.append(Factor(name, rate=True))
        elif meaning in (*NO_PART, *_FROM_OUTSIDE):
            if meaning in NO_PART:
                roles.left_out[name] = f"named as {meaning.value}"
            else:
                self._offer(name, f"named as {meaning.value}")
            if name in self._study.sample.numbers and name not in {*self._of_site, *self._common}:
                self._unlikely_outputs.append(name)
        elif name in self._of_site:
            self._offer(name, "joined to many units at once")
        elif meaning in EFFORTS:
            self.efforts.append(name)
        elif self.is_shared(name):
            is_numbered = any(map(str.isdigit, name))  # as the probes of the machine that the units make up
            if meaning is Meaning.HEALTH or is_total(name) or (is_numbered and name in self._common):
                roles.left_out[name] = _SHARED
            else:
                self._offer(name, "the same for every unit at each time")
        elif meaning is Meaning.HEALTH:
            roles.watched[Factor(name)] = f"named as {meaning.value}"
        elif self._is_switch(name):
            roles.left_out[name] = "a switch"
        else:
            roles.watched[Factor(name)] = "not known to be a condition"

    def watch_efforts(self, unless: Collection[str]) -> None:
        """Of a converter's two sides, which a fault moves alike, the one that it delivers."""
        efforts = [name for name in self.efforts if name not in unless]
        efforts.sort(key=lambda name: "dc" in words(name).split())
        twins = screening.copies(self._study, efforts, screening.CLOSELY)
        for name in efforts:
            if self.is_shared(name):
                self.roles.left_out[name] = _SHARED
            elif name in twins:
                self.roles.left_out[name] = f"all but a copy of {twins[name]}"
            else:
                meaning = self._meanings[name].value
                self.roles.watched[Factor(name)] = f"named as {meaning}, which a fault moves"

    def watch_leftovers(self, conditions: Sequence[Term], seed: int, unless: Collection[str]) -> None:
        """Those that were left out for their names, but whose readings give no reason for it."""
        for name in (
            name for name in self._unlikely_outputs if name not in unless and not self._is_switch(name)
        ):
            meaning = self._meanings[name]
            causes = [term for term in conditions if self._meanings[term[0].column] is not meaning]
            if reason := reason_to_leave(self._study, name, meaning, causes, seed):
                if meaning in NO_PART:
                    self.roles.left_out[name] = f"named as {meaning.value}, and {reason}"
            else:
                del self.roles.left_out[name]
                self.roles.watched[Factor(name)] = f"named as {meaning.value}, but reads like a signal"

    def _is_switch(self, name: str) -> bool:
        """Later rows can only speak for watching it: a count of errors may start with ones."""
        return bool(np.isin(self._history.readings(name), (0, 1)).all())

    def watch_rates_at_need(self) -> None:
        if not self.roles.watched:
            for factor in self.rates:
                del self.roles.left_out[factor.column]
                self.roles.watched[factor] = "the rise of a counter, since there is no other signal"

    def _unfit(self, name: str) -> str | None:
        study, meaning = self._study, self._meanings[name]
        is_text = name not in study.sample.numbers
        if meaning is Meaning.CODE and (is_text or screening.is_code(study, name)):
            return f"named as {meaning.value}"
        reason = screening.flaw(study, name, to_watch=True)
        if reason == screening.CONSTANT and meaning in (Meaning.HEALTH, Meaning.UNKNOWN):
            reason = (
                screening.flaw(self._history, name, to_watch=True) and reason
            )  # its first move may be the fault
        if reason or is_text:
            return reason
        if meaning in (Meaning.HEALTH, Meaning.WIND_DIRECTION):  # a clogging filter's pressure only rises
            return None
        return screening.signature(study, name)

    def _offer(self, name: str, reason: str) -> None:
        if flaw := screening.flaw(self._study, name):
            self.roles.left_out[name] = flaw
        else:
            self.offered[name] = reason

    def is_shared(self, name: str) -> bool:
        return name in self._common or screening.is_shared(self._study, name)


def leave_controls(working: Study, roles: Roles, meanings: Mapping[str, Meaning]) -> None:
    """Stop watching the unnamed columns that behave as a controller's actions, if any other is left."""
    unnamed = [
        factor for factor in roles.watched if factor.plain and meanings[factor.column] is Meaning.UNKNOWN
    ]
    controls = [factor for factor in unnamed if screening.is_control(working, factor.column)]
    for factor in controls if len(controls) < len(roles.watched) else ():
        del roles.watched[factor]
        roles.left_out[factor.column] = screening.CONTROL


def _leave_copies(study: Study, roles: Roles, inputs: Sequence[Term]) -> None:
    factors = [*(factor for term in inputs for factor in term if not factor.category), *roles.watched]
    columns = list(dict.fromkeys(factor.column for factor in factors))
    for name, original in screening.copies(study, columns).items():
        if roles.watched.pop(Factor(name), None):
            roles.left_out[name] = f"a copy of {original}"
