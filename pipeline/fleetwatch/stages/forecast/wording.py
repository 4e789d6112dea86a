"""A forecast in words."""

from collections.abc import Mapping
from dataclasses import dataclass

from fleetwatch.forecasting.lives import Estimate
from fleetwatch.stages.forecast.plans import Outlook

_UNDATED = {
    "failed": "has failed, by the log",
    "no_trend": "no trend towards the limit",
    "too_few_rows": "too few scored rows for a forecast",
}
# A capped mean above this share of the horizon mostly stands for "later", and is not told as a date.
_FAR = 0.85


@dataclass(frozen=True)
class Wording:
    day: float  # as `Clock.day`
    time_unit: str
    horizon: float | None
    uoms: Mapping[str, str]

    def describe(self, outlook: Outlook) -> str:
        if outlook.estimate is None or outlook.status in _UNDATED:
            return _UNDATED[outlook.status]
        if outlook.output is None or outlook.size is None:
            return self._failure(outlook.estimate)
        size = f"{abs(outlook.size):g} {self.uoms.get(outlook.output, '')}".strip()
        distance = f"{size} {'above' if outlook.size > 0 else 'below'} expected"
        if outlook.status == "reached":
            return f"{outlook.output} is already {distance}"
        return f"{outlook.output} will be {distance} in {self._left(outlook.estimate)}"

    def _failure(self, estimate: Estimate) -> str:
        if self.horizon and estimate.high >= self.horizon and estimate.remaining >= _FAR * self.horizon:
            return f"failure is unlikely within {self._with_unit(figure(estimate.low / self.day))}"
        return f"failure in {self._left(estimate)}"

    def _left(self, estimate: Estimate) -> str:
        remaining, low, high = map(self._figure, estimate)
        if low == high:
            return self._with_unit(remaining)
        if remaining == high:
            return f"{self._with_unit(remaining)} (at least {low})"
        return f"{self._with_unit(remaining)} ({low} to {high})"

    def _figure(self, time: float) -> str:
        if self.horizon and time >= self.horizon:
            return f"over {figure(self.horizon / self.day)}"
        return figure(time / self.day)

    def _with_unit(self, text: str) -> str:
        """A column named "hours" reads as a unit of time, and one named "t" does not."""
        return f"{text} {self.time_unit}" if self.time_unit.endswith("s") else text


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
