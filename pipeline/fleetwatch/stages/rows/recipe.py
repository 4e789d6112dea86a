"""The settings, resolved against an input: which columns to read, and how they become rows of the model."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np

from fleetwatch.core.arrays import Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.moves import SignalEntry, directions, least_sizes
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Settings
from fleetwatch.core.status import PRIORITIES
from fleetwatch.core.terms import Curve, Factor, parse_term, spell
from fleetwatch.engine.budget import Footprint
from fleetwatch.engine.rows import Layout
from fleetwatch.methods.base import Method
from fleetwatch.methods.table import method_of
from fleetwatch.models.chunks import least_chunk
from fleetwatch.monitors.episodes import chart_monitor
from fleetwatch.monitors.relevance import Relevance
from fleetwatch.monitors.series import RowMonitor
from fleetwatch.reporting.traces import cells
from fleetwatch.sources.patterns import expand_patterns, key_columns
from fleetwatch.sources.tables import Kind
from fleetwatch.sources.where import Where, parse_where
from fleetwatch.stages.rows import marking
from fleetwatch.stages.rows.decisions import accepted_log
from fleetwatch.stages.rows.logs import LOGS, Log
from fleetwatch.stages.rows.tag_list import load_tag_list
from fleetwatch.stages.rows.terms.curves import MOST_KNOTS, spline_count
from fleetwatch.stages.rows.verdicts import Verdicts
from fleetwatch.store.folder import fingerprint
from fleetwatch.store.manifest import Decision, IncidentVerdict

MOST_COLUMNS = 1000
MOST_MODES = 100
_CALLS = ("rate(", "angle(", "curve(", "smooth(", "category(")


def with_patterns_expanded(
    settings: Settings, reading: Reading, columns: Callable[[], Mapping[str, Kind]]
) -> Settings:
    """`columns` is asked only if a name looks like a pattern."""
    taken = [*key_columns(reading), *filter(None, (settings.mode, settings.group, settings.site))]
    lists = expand_patterns({"inputs": settings.inputs, "outputs": settings.outputs}, columns, taken)
    return replace(settings, inputs=lists["inputs"], outputs=lists["outputs"])


@dataclass(frozen=True)
class Wanted:
    """What the settings ask of an input, before it is opened."""

    factors: tuple[tuple[Factor, ...], ...]  # of each input
    outputs: tuple[Factor, ...]
    where: Where | None
    layout: Layout

    @property
    def every_factor(self) -> list[Factor]:
        return [*(factor for term in self.factors for factor in term), *self.outputs]

    @property
    def only_outputs(self) -> list[str]:
        """The columns that nothing else needs, so that a row can do without them."""
        needed = {factor.column for term in self.factors for factor in term}
        needed |= set(self.where.numbers if self.where else ())
        return [factor.column for factor in self.outputs if factor.column not in needed]

    @classmethod
    def of(cls, settings: Settings, reading: Reading, columns: Callable[[], Collection[str]]) -> "Wanted":
        """`columns` is asked only when a name looks like a formula, for a column may be named so."""
        if (count := len(settings.inputs) + len(settings.outputs)) > MOST_COLUMNS:
            raise InputError(
                f"--inputs and --outputs name {count:,} columns; the limit is {MOST_COLUMNS:,}. Use fewer."
            )
        formulas = [text for text in settings.inputs if set(text) & set("*^`(")]
        calls = [text for text in settings.outputs if text.startswith(_CALLS)]
        literal = {name.strip().casefold() for name in columns()} if formulas or calls else set()

        def parsed(text: str) -> tuple[Factor, ...]:
            is_term = text in (*formulas, *calls) and text.casefold() not in literal
            return parse_term(text, literal) if is_term else (Factor(text),)

        factors = tuple(map(parsed, settings.inputs))
        outputs = tuple(_as_output(text, parsed(text)) for text in settings.outputs)
        named = [name.casefold() for name in (*settings.inputs, *settings.outputs)]
        for name in (*settings.inputs, *settings.outputs):
            if named.count(name.casefold()) > 1:
                raise InputError(f"{name!r} is named twice in --inputs and --outputs. Name it once.")
        where = None if settings.where is None else parse_where(settings.where, reading)
        every = [factor for term in factors for factor in term]
        numbers = [
            *(f.column for f in every if not f.category),
            *(f.column for f in outputs),
            *(where.numbers if where else ()),
        ]
        labels = [*(f.column for f in every if f.category), settings.mode, settings.group, settings.site]
        labels += where.labels if where else ()
        layout = Layout(tuple(dict.fromkeys(numbers)), tuple(name for name in dict.fromkeys(labels) if name))
        return cls(factors, outputs, where, layout)


def _as_output(text: str, factors: tuple[Factor, ...]) -> Factor:
    if len(factors) > 1 or factors[0].curve or factors[0].lag or factors[0].category:
        raise InputError(f"{text!r} can only be an input. An output is a column, rate(a) or angle(a).")
    return factors[0]


@dataclass(frozen=True)
class Placed:
    """What the terms have learned of the baseline."""

    knots: dict[str, list[float]] = field(default_factory=dict)  # by curve, with both ends of its range
    headings: dict[str, float] = field(default_factory=dict)  # the fleet's, by the column of an output


@dataclass(frozen=True)
class Term:
    """One input of the regression: a product of factors, with the number of the part taken of each."""

    name: str
    factors: tuple[tuple[Factor, int], ...]

    @property
    def column(self) -> str | None:
        """The column, if the term is just that."""
        factor = self.factors[0][0]
        return factor.column if len(self.factors) == 1 and factor.plain else None


@dataclass(frozen=True)
class Recipe:
    settings: Settings
    reading: Reading
    wanted: Wanted
    clock: Clock
    levels: dict[str, list[str]] = field(default_factory=dict)  # the label values that the model knows
    labels: dict[str, list[str]] = field(default_factory=dict)  # those of this input, for `--where`
    resets: Log | None = None
    excluded: Log | None = None
    muted: Log | None = None
    decisions: tuple[Decision, ...] = ()
    verdicts: tuple[IncidentVerdict, ...] = ()
    kept_ids: dict[str, str] = field(default_factory=dict)  # by its own id, an incident's before `reprocess`
    strays: Log | None = None  # periods whose rows have a wrong time
    fitting: bool = True
    uoms: dict[str, str] = field(default_factory=dict)  # units of measurement, such as °C, by column
    tag_list: dict[str, SignalEntry] = field(default_factory=dict)  # from `--signals`, by output
    relearn: bool = True  # False for a command that applies a model unchanged
    placed: Placed = Placed()
    fitted_monitors: tuple[str, ...] | None = None  # of a stored result, which may be older than some

    @cached_property
    def method(self) -> Method:
        return method_of(self.settings)

    @property
    def monitors(self) -> tuple[RowMonitor, ...]:
        fitted = self.fitted_monitors
        return tuple(each for each in self.method.monitors if fitted is None or each.name in fitted)

    @property
    def signals(self) -> tuple[RowMonitor, ...]:
        """All that can flag a row: the monitors, then the charts."""
        return *self.monitors, *map(chart_monitor, dict.fromkeys(self.settings.charts))

    @cached_property
    def relevance(self) -> Relevance:
        settings, listed = self.settings, self.tag_list
        signs = directions(settings.direction, settings.outputs, listed)
        return Relevance(
            np.array(signs), np.array(least_sizes(settings.least_size, settings.outputs, listed))
        )

    @property
    def listed(self) -> list[SignalEntry]:
        """What the tag list says of each output."""
        return [self.tag_list.get(output, {}) for output in self.settings.outputs]

    def with_tag_list(self, source: object, warnings: list[str]) -> "Recipe":
        """With what the file or table of `--signals` says, in place of any earlier list."""
        if source is None:
            return self
        found = load_tag_list(source, self.settings.outputs, warnings)
        if not self.method.prioritises and any(entry.keys() & {"min", "max"} for entry in found.values()):
            warnings.append(
                f"The min and max of --signals have no effect with --method {self.settings.method}."
            )
        return replace(self, tag_list=found)

    @property
    def shown_uoms(self) -> dict[str, str]:
        """The units of measurement by column. The operator's come before those that the input states."""
        return self.uoms | {name: own["measure"] for name, own in self.tag_list.items() if "measure" in own}

    @property
    def page_at(self) -> int:
        return PRIORITIES.index(self.settings.page_at) + 1

    @property
    def logs(self) -> dict[str, Log | None]:
        """By the name of their option."""
        return {name: getattr(self, kind.field) for name, kind in LOGS.items()}

    def with_logs(self, logs: Mapping[str, Log | None]) -> "Recipe":
        fields: dict[str, Any] = {LOGS[name].field: log for name, log in logs.items()}
        return replace(self, **fields)

    def with_units_renamed(self) -> "Recipe":
        """With what people said of a unit under the name that its rows now have."""
        renames = dict(self.reading.renamed)

        def renamed(said: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple({**each, "unit": renames.get(each["unit"], each["unit"])} for each in said)

        return replace(self, decisions=renamed(self.decisions), verdicts=renamed(self.verdicts))

    @cached_property
    def accepted(self) -> Log | None:
        """The resets that follow accepted incidents."""
        return accepted_log(self.decisions, self.clock)

    @cached_property
    def labelled(self) -> Verdicts:
        return Verdicts(self.verdicts, self.clock)

    @cached_property
    def faults(self) -> Log | None:
        """The periods of the incidents that are labelled as faults."""
        return self.labelled.faults()

    @cached_property
    def terms(self) -> list[Term]:
        """An input gives one for each choice of its factors' parts. Those of a curve follow each other."""
        terms: list[Term] = []
        for text, given in zip(self.settings.inputs, self.wanted.factors, strict=True):
            factors = sorted(given, key=lambda factor: factor.curve)
            choices = [list(enumerate(self._parts(factor))) for factor in factors]
            if len(terms) + prod(map(len, choices)) + len(self.settings.outputs) > MOST_COLUMNS:
                raise InputError(
                    f"With {text!r} the model has over {MOST_COLUMNS:,} columns, the limit. Use fewer."
                )
            for chosen in product(*choices):
                labels = [label for _, label in chosen if label is not None]
                name = f"{text}[{','.join(labels)}]" if labels else text
                terms.append(Term(name, tuple(zip(factors, (part for part, _ in chosen), strict=True))))
        return terms

    def _parts(self, factor: Factor) -> list[str | None]:
        """Their labels. A category has an indicator for each value but the first."""
        if factor.category:
            return [*self.levels.get(factor.column, ["", ""])[1:]]
        if factor.curve:
            return [*(str(i + 1) for i in range(self._splines(factor))), None]  # the last is the overshoot
        return ["sin", "cos"] if factor.angle else [None]

    def _splines(self, factor: Factor) -> int:
        """Until its knots are placed, the most that a curve can have."""
        return spline_count(len(self.placed.knots.get(spell([factor]), ())) or MOST_KNOTS)

    @cached_property
    def curves(self) -> list[Curve]:
        """A product with a category has a curve for each of its values."""
        found = []
        for i, term in enumerate(self.terms):
            factor, part = term.factors[-1]
            if factor.curve and part == 0:
                found.append(Curve(i, self._splines(factor), i + self._splines(factor)))
        return found

    @property
    def splines(self) -> list[int]:
        """The terms that are only pieces of a curve, and mean nothing alone."""
        return [i for curve in self.curves for i in range(curve.first, curve.first + curve.splines)]

    def output_uoms(self) -> dict[str, str]:
        """Of the outputs that are not plain columns, where they are known."""
        found = {}
        for name, factor in zip(self.settings.outputs, self.wanted.outputs, strict=True):
            if factor.angle:
                found[name] = "°"
            elif factor.rate and self.clock.kind == "timestamp":
                own = self.uoms.get(factor.column)
                found[name] = f"{own}/h" if own else "per hour"
        return found

    @cached_property
    def input_columns(self) -> list[str]:
        """The sensors behind the terms."""
        return list(dict.fromkeys(f.column for term in self.wanted.factors for f in term if not f.category))

    @property
    def traced(self) -> cells.Width:
        outputs = len(self.settings.outputs)
        if self.settings.no_report:
            return cells.Width(outputs, 0)
        return cells.Width(outputs, len(self.signals), min(len(self.input_columns), cells.MOST_CONDITIONS))

    @property
    def modes(self) -> list[str | None]:
        return [*self.levels.get(self.settings.mode or "", [])] or [None]

    @property
    def groups(self) -> list[str]:
        return self.levels.get(self.settings.group or "", [])

    @property
    def sites(self) -> list[str | None]:
        """Without `--site`, all units are at one."""
        return [None] if self.settings.site is None else [*self.levels.get(self.settings.site, [])]

    def site_of(self, labelled: Ints) -> Ints:
        """Each unit's place among `sites`, or −1, given the one that its rows named."""
        return 0 * labelled if self.settings.site is None else labelled

    @property
    def shape(self) -> tuple[int, int, int]:
        """Modes, inputs and outputs."""
        return len(self.modes), len(self.terms), len(self.settings.outputs)

    @property
    def period(self) -> int | float | None:
        text = self.settings.resample
        return None if text is None else self.span(text, "--resample")

    def span(self, text: str, option: str) -> int | float:
        length = self.clock.duration(text, option)
        if self.clock.kind != "float" and length != int(length):
            raise InputError(
                f"{option} is {text!r}, but time in this data is whole numbers. Give a whole number."
            )
        return float(length) if self.clock.kind == "float" else int(length)

    @property
    def baseline(self) -> tuple[int, float]:
        """Its kind and its amount. Without any, a fit takes all rows and later deliveries add none."""
        first, until = self.settings.baseline, self.settings.baseline_until
        if until is not None:
            return marking.UNTIL, self.clock.moment(until, "--baseline-until")
        if first is None:
            return marking.ALL_ROWS if self.fitting else marking.NO_ROWS, 0
        if first.strip().isdecimal() and len(first) < 18 and int(first):
            return marking.FIRST_ROWS, int(first)
        if self.clock.kind != "timestamp":
            raise InputError(
                f"--baseline is {first!r}, but time in this data is a number. Give a count of rows."
            )
        return marking.DURATION, self.clock.duration(first, "--baseline")

    def check(self) -> None:
        """Refuse now what would otherwise fail in a task."""
        _ = self.baseline, self.period, self.terms, self.relevance
        for factor in (factor for term in self.wanted.factors for factor in term if factor.lag):
            self.clock.duration(factor.lag or "", f"The time constant of smooth({factor.column})")
        for option, values in (("--mode", self.modes), ("--group", self.groups)):
            if len(values) > MOST_MODES:
                raise InputError(
                    f"The column of {option} has {len(values):,} values; the limit is {MOST_MODES}."
                )

    @cached_property
    def key(self) -> str:
        """Names all that decides which rows are fitted, and with what values."""
        s = self.settings
        logs = [
            log and log.key
            for log in (self.resets, self.excluded, self.muted, self.accepted, self.strays, self.faults)
        ]
        about = s.inputs, s.outputs, s.where, s.resample, s.baseline, s.baseline_until, s.mode, s.group
        learned = self.levels, self.placed
        return fingerprint(about, s.site, self.reading, self.clock, learned, logs, self.fitting)

    def footprint(self) -> Footprint:
        modes, n, m = self.shape
        p, s = n + m, self.settings
        moving = Footprint.of_columns(self.wanted.layout.width)
        extra = 6 * len(s.charts) + 12 * s.details + 4 * (s.resample is not None)
        own = self.method.extra_values(n, m)
        chunk = 8 * (p * p + 3 * p + 8)
        traced = cells.row_bytes(self.traced)
        sensors, fit = 250 * (len(self.input_columns) + m), 8 * chunk + 200 * m * (n + 1) + 100 * m * m
        slow, trail = (
            2480 * m + 20 * (n + 2) * (n + m) + 16 * n * n,
            12 * len(self.signals),
        )  # its averages; what incidents read of a row
        floats = 4 * p + len(self.input_columns) + (6 + extra) * m + own + 8
        return Footprint(
            row=moving.row + traced + trail + 8 * floats,
            unit=1700 + 900 * m + sensors + modes * (fit + slow) + 400 * len(s.charts),
            block_row=max(4 * modes * chunk // least_chunk(p), traced),
            sorted_row=moving.sorted_row,
        )
