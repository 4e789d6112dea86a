"""An incident in one plain sentence."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fleetwatch.stages.score.incidents.diagnosis import Diagnosis

_MOST_NAMES = 8  # in a list
_MOST_ASIDE = 2  # outputs that are given with sizes of their own, after the leading ones
_ALIKE = 2.5  # moves within this factor of the lead's are told together with it
TRENDS = {1: "growing", 0: "steady", -1: "easing"}


def amount(size: float) -> str:
    """Three figures, and no exponent for sizes that people write out."""
    return f"{abs(size):,.0f}" if 999.5 <= abs(size) < 1e9 else f"{abs(size):.3g}"


@dataclass(frozen=True)
class Teller:
    outputs: Sequence[str]
    measures: Mapping[str, str]

    def sentence(self, found: Diagnosis, i: int, start: str, end: str | None, detail: str = "") -> str:
        """`end` is None while it is open. The `detail` follows the size."""
        lead, size, distance = int(found.lead[i]), found.size[i].tolist(), found.distance[i].tolist()
        named = found.named[i].nonzero()[0].tolist()
        leading = [j for j in named if j == lead or self._alike(j, lead, size)]
        others = sorted((j for j in named if j not in leading), key=lambda j: -distance[j])
        subject, one = self._subject(leading), len(leading) == 1
        aside = detail + self._aside(others, size)
        if found.past[i]:
            furthest = f"up to {self._off([max(leading, key=lambda j: abs(size[j]))], size)} expected{aside}"
        if end is not None:
            text = f"{subject} read {furthest}, " + (
                f"at {start}" if start == end else f"from {start} to {end}"
            )
        elif found.past[i]:
            text = f"{subject} {'has' if one else 'have'} read {furthest}, since {start}"
            text += f", but {'is' if one else 'are'} within limits now"
        else:
            text = f"{subject} {'reads' if one else 'read'} {self._off(leading, size)} expected{aside}"
            text += f", since {start}" + (f", and {TRENDS[int(found.trend[i])]}" if found.settled[i] else "")
        if found.stepped[i]:
            text += "; it appeared at once after a stop, which looks like unlogged maintenance"
        return text

    def briefly(self, j: int, size: float) -> str:
        return f"{self.outputs[j]} reads {self._off([j], [size] * (j + 1))} expected"

    def reading(self, j: int, value: float, size: float) -> str:
        """With as many decimals as show a difference of this `size` to two figures."""
        decimals = min(max(1 - math.floor(math.log10(abs(size) or 1)), 0), 12)
        return self.with_uom(j, f"{round(value, decimals) + 0.0:,.{decimals}f}")

    def with_uom(self, j: int, number: str) -> str:
        return f"{number} {self.measures.get(self.outputs[j], '')}".rstrip()

    def _alike(self, j: int, lead: int, size: list[float]) -> bool:
        same = self.measures.get(self.outputs[j]) == self.measures.get(self.outputs[lead])
        return same and size[j] * size[lead] > 0 and 1 / _ALIKE < size[j] / size[lead] < _ALIKE

    def _subject(self, group: list[int]) -> str:
        names = [self.outputs[j] for j in group]
        if len(names) <= 2:
            return " and ".join(names)
        if names == [name for name in self.outputs if _family(name) == _family(names[0])]:
            return f"all {len(names)} signals from {names[0]} to {names[-1]}"
        if len(names) == len(self.outputs):
            return f"all {len(names)} signals ({listed(names)})"
        return listed(names)

    def _off(self, group: list[int], size: list[float]) -> str:
        """Such as "3.1 to 4.2 °C above"."""
        ordered = sorted(abs(size[j]) for j in group)
        span = " to ".join(dict.fromkeys([amount(ordered[0]), amount(ordered[-1])]))
        return f"{self.with_uom(group[0], span)} {'above' if size[group[0]] > 0 else 'below'}"

    def _aside(self, others: list[int], size: list[float]) -> str:
        told = [f"{self.outputs[j]} at {self._off([j], size)}" for j in others[:_MOST_ASIDE]]
        if more := len(others) - len(told):
            told.append(f"{more} more {'signal' if more == 1 else 'signals'} off")
        return f", with {listed(told)}" if told else ""


def _family(name: str) -> str:
    """What bearing_1 and bearing_2 share."""
    return re.sub(r"\d+", "#", name)


def listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 2], f"{len(names) - _MOST_NAMES + 2} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
