"""Of the columns that may be conditions, take those that are needed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from fleetwatch.core.terms import Factor
from fleetwatch.stages.choose.columns import screening
from fleetwatch.stages.choose.columns.meanings import Meaning, is_current, is_total
from fleetwatch.stages.choose.study import Study
from fleetwatch.stages.choose.terms.design import Term
from fleetwatch.stages.choose.terms.forward import Offer, Trial, in_outline

ALWAYS = (
    Meaning.LOAD,
    Meaning.SUN,
    Meaning.OUTDOORS,
)  # these matter even if the baseline is too even to show it
EFFORTS = (Meaning.POWER, Meaning.FLOW)  # a machine's load or its product
_MOST_HELPFUL = 6
_MOST_OFFERED = 24
_GAIN = 0.2  # of some signal's squared error; each condition is one more sensor that can fail
_NEEDLESS = "a condition that explains little more"


@dataclass
class Conditions:
    """Columns with the reasons for which they are `taken` or `left_out`."""

    study: Study
    meanings: Mapping[str, Meaning]
    seed: int
    taken: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    twins: set[str] = field(default_factory=set)  # of those left out, a second sensor of one quantity

    def factor(self, name: str) -> Factor:
        """How the column enters the regression."""
        meaning = self.meanings[name]
        if name in self.study.sample.labels or (
            meaning is Meaning.MODE and screening.is_code(self.study, name)
        ):
            return Factor(name, category=True)
        return Factor(name, angle=meaning is Meaning.WIND_DIRECTION)

    def take_offered(self, offered: Mapping[str, str], signals: Sequence[Factor]) -> None:
        """One each of the load, the sun and the temperature outside; then whichever others help."""
        order = [*ALWAYS, *Meaning]
        ranked = sorted(offered, key=lambda name: (order.index(self.meanings[name]), len(name)))
        self._leave_near_copies([name for name in ranked if self.factor(name).plain])
        others = []
        for name in (name for name in ranked if name not in self.left_out):
            if self.meanings[name] in ALWAYS and not self._has(self.meanings[name]):
                self.taken[name] = offered[name]
            else:
                others.append(name)
        gains = self._helpful(others, self.taken, signals, _MOST_HELPFUL)
        if gains is None:
            self.taken |= {name: offered[name] for name in others[:_MOST_HELPFUL] if self.factor(name).plain}
        else:
            self.taken |= {name: f"{offered[name]}; {gain}" for name, gain in gains.items()}
        self.left_out |= {name: _NEEDLESS for name in others if name not in self.taken}

    def take_effort(
        self, efforts: Sequence[str], signals: Sequence[Factor], is_shared: Callable[[str], bool]
    ) -> None:
        """Where nothing is named as the load, one power, current or flow may stand for it.

        It has to explain the other signals beyond what the speeds and settings do. The wind does not count,
        since it cannot say whether the machine is working. Under the sun, power is the product.
        """
        if self._has(Meaning.LOAD) or self._has(Meaning.SUN):
            return
        signals = [factor for factor in signals if self.meanings[factor.column] not in EFFORTS]
        sound = [name for name in efforts if screening.flaw(self.study, name) is None and not is_total(name)]
        if any(self.meanings[factor.column] is not Meaning.HEALTH for factor in signals):
            sound = [name for name in sound if not is_shared(name)]  # it may be those signals' sum
        known = [name for name in self.taken if self.meanings[name] is not Meaning.SURROUNDINGS]
        powers = [name for name in sound if self.meanings[name] is Meaning.POWER]
        currents = [name for name in sound if name not in powers and is_current(name)]
        flows = [name for name in sound if name not in powers + currents]
        for alike in (powers, flows, currents):  # a motor's current is the likeliest to show a fault
            for name, gain in (self._helpful(alike, known, signals, 1) or {}).items():
                reason = f"stands for the load, and {gain}; a fault in it is missed, or blamed on others"
                self.taken = {name: reason} | self.taken
                self._leave_near_copies([name, *(other for other in efforts if other != name)], of=name)
                self._drop_stand_ins(signals)
                return

    def terms(self) -> list[Term]:
        """Those that were taken, with enough of their squares and lags to predict from."""
        return [term for name in self.taken for term in self._offer(name)]

    def _has(self, meaning: Meaning) -> bool:
        return any(self.meanings[name] is meaning for name in self.taken)

    def _leave_near_copies(self, columns: Sequence[str], of: str | None = None) -> None:
        for name, original in screening.copies(self.study, columns, screening.NEARLY).items():
            if of in (None, original):
                self.left_out[name] = f"all but a copy of {original}"
                if of is not None or self.meanings[name] is self.meanings[original]:
                    self.twins.add(name)

    def _drop_stand_ins(self, signals: Sequence[Factor]) -> None:
        """A condition may have helped only for want of the load, which now comes first."""
        offers = {name: self._offer(name) for name in self.taken}
        trial = Trial(self.study, [term for offer in offers.values() for term in offer], signals, self.seed)
        for name in reversed([*offers][1:]) if trial.rows else ():
            others = [term for other in self.taken if other != name for term in offers[other]]
            if self.meanings[name] not in ALWAYS and not trial.grow(others, [offers[name]], 1, _GAIN):
                del self.taken[name]
                self.left_out[name] = _NEEDLESS

    def _helpful(
        self, names: Sequence[str], known: Iterable[str], signals: Sequence[Factor], most: int
    ) -> dict[str, str] | None:
        """Those that add to the `known` conditions, and how much. None when the rows are too few to tell."""
        offers = {self._offer(name): name for name in names[:_MOST_OFFERED]}
        if not offers:
            return {}
        base = [term for name in known for term in self._offer(name)]
        trial = Trial(self.study, [*base, *(term for offer in offers for term in offer)], signals, self.seed)
        if not trial.rows:
            return None
        return {offers[gain.offer]: str(gain) for gain in trial.grow(base, list(offers), most, _GAIN)}

    def _offer(self, name: str) -> Offer:
        factor = self.factor(name)
        return in_outline(self.study, name) if factor.plain else ((factor,),)
