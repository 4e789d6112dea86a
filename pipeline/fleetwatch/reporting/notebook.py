"""A result in a notebook: its summary, and one unit's charts."""

from html import escape
from typing import Any

import numpy as np

from fleetwatch.core.arrays import Array, Floats
from fleetwatch.core.errors import InputError, suggest
from fleetwatch.core.text import titled
from fleetwatch.reporting.events import described, newest_alarms
from fleetwatch.reporting.fleet import survey
from fleetwatch.reporting.packing import by_column, visible
from fleetwatch.reporting.templates import fill
from fleetwatch.reporting.traces.finding import has_traces, histories, signal_names
from fleetwatch.reporting.traces.points import History
from fleetwatch.store.incidents import signals_of
from fleetwatch.store.manifest import uoms_of
from fleetwatch.store.stored import Stored

_BLUE, _ORANGE, _INK, _PALE = "#0072b2", "#c44e00", "#1c2530", "#8fbfdc"
_MOST_OUTPUTS = 2
_MOST_NAMED = 12


def summary_html(stored: Stored) -> str:
    return fill("summary.html", summary=stored.manifest["summary"])


def plot_unit(stored: Stored, unit: str, signal: str | None = None) -> Any:
    """Measured against expected for `signal`, or else the monitors and the outputs to blame."""
    from plotly.subplots import make_subplots

    history = dict(histories(stored, [unit], 1)).get(unit)
    if history is None:
        survey(stored, [unit])  # refuses a name that is not there
        raise InputError(f"Unit {unit!r} has no rows to plot. The `units` table says why.")
    outputs, uoms = stored.manifest["columns"]["outputs"], uoms_of(stored.manifest["columns"])
    own = stored.table("incidents", [unit]).sort_by([("end", "descending")])
    incidents, concerned = by_column(own, ["start", "end"], stored.clock), signals_of(own, outputs)
    if signal is not None:
        shown, monitors = [_output_number(stored, signal)], []
    else:
        shown = list(dict.fromkeys(j for each in concerned for j in each)) or list(range(len(outputs)))
        shown, monitors = shown[: _MOST_OUTPUTS if has_traces(stored) else 0], signal_names(stored)

    titles = [f"{name} T²" if name in stored.monitors else f"{name} chart" for name in monitors]
    for name in (outputs[j] for j in shown):
        titles += [_plain(titled(text, uoms.get(name))) for text in (name, f"{name}, measured less expected")]
    figure = make_subplots(len(titles), shared_xaxes=True, subplot_titles=titles)
    panels = _Panels(figure, history, timestamps=stored.clock.kind == "timestamp")
    alarms = by_column(newest_alarms(stored, [unit]), ["monitor", "start", "end"], stored.clock)
    for i, name in enumerate(monitors):
        panels.signal(i + 1, i)
        for monitor, start, end in zip(*alarms.values(), strict=True):
            if monitor == name:
                panels.shade(i + 1, "alarm", _ORANGE, start, end)
    for i, j in enumerate(shown):
        row = len(monitors) + 2 * i + 1
        panels.output(row, j)
        for start, end, signals in zip(*incidents.values(), concerned, strict=True):
            if j in signals:
                panels.shade(row + 1, "incident", _ORANGE, start, end)
    for row in range(1, len(titles) + 1):
        panels.mark(row, baseline=stored.settings.bounded)
    return figure.update_layout(
        title=_plain(unit), height=140 + 170 * len(titles), template="plotly_white", shapes=panels.shapes
    )


def _output_number(stored: Stored, signal: str) -> int:
    """By its column, or by the operator's name for it."""
    outputs = stored.manifest["columns"]["outputs"]
    names = [each.get("name") for each in described(stored)]
    for known in (outputs, names):
        if signal in known:
            if not has_traces(stored):
                raise InputError("This result was made with no_report=True, and keeps no readings to plot.")
            return known.index(signal)
    listed = ", ".join(outputs[:_MOST_NAMED]) + (" and more" if len(outputs) > _MOST_NAMED else "")
    raise InputError(f"This result has no signal {signal!r}.{suggest(signal, outputs)} It watches {listed}.")


def _plain(text: str) -> str:
    """Plotly reads a few HTML tags in any text."""
    return escape(visible(text), quote=False)


class _Panels:
    """Draws one history on the rows of a figure. Each kind of mark is in the legend once."""

    def __init__(self, figure: Any, history: History, *, timestamps: bool) -> None:
        self._figure, self._history, self._timestamps = figure, history, timestamps
        self._at, breaks = history.positions()
        self._breaks = np.flatnonzero(breaks)
        self._named: set[str] = set()
        self.shapes: list[dict[str, Any]] = []

    def signal(self, row: int, index: int) -> None:
        own = {name: values[index] for name, values in self._history.signals.items()}
        if self._history.rows.max() > 1:
            self._line(row, "extremes", own["peak"], color=_PALE, width=1)
        self._line(row, "score", own["mean"], color=_BLUE, width=1.5)
        self._line(row, "limit", own["limit"], color=_INK, width=1, dash="dash")
        flagged = own["flagged"] > 0
        points = {"x": self._times(own["time"][flagged]), "y": own["peak"][flagged], "mode": "markers"}
        marker = {"color": _ORANGE, "symbol": "triangle-up"}
        self._figure.add_scatter(**points, marker=marker, row=row, col=1, **self._legend("flagged"))
        if (own["peak"] > 8 * own["limit"]).any():
            span = np.log10([np.nanmin(own["limit"]) / 30, 1.5 * np.nanmax(own["peak"])])
            self._figure.update_yaxes(type="log", range=span, dtick=1, row=row, col=1)

    def output(self, row: int, index: int) -> None:
        """On this row and the next."""
        own = {name: values[index] for name, values in self._history.outputs.items()}
        self._line(row, "measured", own["measured"], color=_BLUE, width=1.5)
        self._line(row, "expected", own["measured"] - own["mean"], color=_INK, width=1, dash="dot")
        for extreme in ("low", "high") if self._history.rows.max() > 1 else ():
            self._line(row + 1, "extremes", own[extreme], color=_PALE, width=1)
        self._line(row + 1, "measured", own["mean"], color=_BLUE, width=1.5)

    def mark(self, row: int, *, baseline: bool) -> None:
        for start, end in self._history.baselines if baseline else ():
            self.shade(row, "baseline", _INK, start, end)
        for time in self._history.resets:
            self._shape(row, "reset", time, time, type="line", line={"color": "#007a5a", "dash": "dashdot"})

    def shade(self, row: int, name: str, colour: str, start: float, end: float) -> None:
        self._shape(
            row, name, start, end, type="rect", fillcolor=colour, opacity=0.12, line={"color": colour}
        )

    def _shape(self, row: int, name: str, start: float, end: float, **style: Any) -> None:
        x0, x1 = self._times(np.array([start, end], float)).tolist()
        axis = "" if row == 1 else row
        place = {"x0": x0, "x1": x1, "y0": 0, "y1": 1, "xref": f"x{axis}", "yref": f"y{axis} domain"}
        self.shapes.append(place | style | self._legend(name) | {"layer": "below"})

    def _line(self, row: int, name: str, values: Floats, **style: Any) -> None:
        x = self._times(np.insert(self._at, self._breaks, self._at[self._breaks]))
        y = np.insert(values, self._breaks, np.nan)
        self._figure.add_scatter(x=x, y=y, mode="lines", line=style, row=row, col=1, **self._legend(name))

    def _legend(self, name: str) -> dict[str, Any]:
        first = name not in self._named
        self._named.add(name)
        return {"name": name, "legendgroup": name, "showlegend": first}

    def _times(self, times: Floats) -> Array:
        return times.round().astype("datetime64[ms]") if self._timestamps else times
