"""The options of a run. `Settings` decide the result; `Resources` only how it is computed."""

import math
from dataclasses import dataclass

from fleetwatch.core.errors import InputError, check_choice
from fleetwatch.core.options.option import (
    ALARMS,
    CHARTING,
    EVERYDAY,
    MODEL,
    OUTPUT,
    PAPERS,
    RESOURCES,
    ROWS,
    option,
)
from fleetwatch.core.status import PRIORITIES

CHARTS = ("shewhart", "ewma", "cusum", "mewma", "rav")
TABLE_OPTIONS = ("resets", "exclude", "mute", "signals", "rename")  # each takes a file or a table
# The settings that a stored model leaves free.
UPDATE_OPTIONS = (*TABLE_OPTIONS, "page_at")
SCORE_OPTIONS = ("resets", "where", "direction", "least_size", "details", "no_report")


@dataclass(frozen=True)
class Settings:
    """What to learn and what to watch."""

    heading = MODEL

    inputs: tuple[str, ...] = option(
        (),
        "Operating conditions: a, a^2, a*b, curve(a), smooth(a, 2h), rate(a), angle(a) or category(a).",
        "A,B",
        kind="names",
        under=EVERYDAY,
    )
    outputs: tuple[str, ...] = option((), "The signals to monitor.", "C,D", kind="names", under=EVERYDAY)
    where: str | None = option(
        None, "Keep only these rows, as in \"power > 0 and state = 'run'\".", "EXPR", under=EVERYDAY
    )
    resample: str | None = option(None, "Average rows over periods of this length.", "DURATION", under=ROWS)
    baseline: str | None = option(
        None, "Learn from each unit's first rows: 30, or 90d.", "N|DURATION", under=EVERYDAY
    )
    baseline_until: str | None = option(None, "Learn from the rows before this time.", "TIME", under=ROWS)
    exclude: str | None = option(
        None, "Periods never to learn from: unit, start and end.", "FILE", under=ROWS
    )
    mute: str | None = option(
        None, "Periods of planned work, which page nobody: unit, start and end.", "FILE", under=ROWS
    )
    resets: str | None = option(
        None, "Maintenance log: unit, time and, if wanted, component.", "FILE", under=ROWS
    )
    rename: str | None = option(
        None, "Units and columns that the data calls by another name: from and to.", "FILE", under=ROWS
    )
    mode: str | None = option(None, "Operating mode; each has its own regression.", "COL")
    method: str = option("fleet", "How units are modelled and watched.", "NAME")
    false_alarm_rate: float = option(
        0.001, "Share of healthy rows or units flagged.", "P", kind="number", under=ALARMS
    )
    direction: tuple[str, ...] = option(
        (), "Only moves that way page.", "A=up,B=down", kind="names", under=ALARMS
    )
    least_size: tuple[str, ...] = option(
        (), "Smaller moves, in the signal's own units, page nobody.", "A=3", kind="names", under=ALARMS
    )
    signals: str | None = option(
        None, "The tag list: each signal's name, component, direction and limits.", "FILE", under=ALARMS
    )
    page_at: str = option(
        "medium", "The lowest priority that pages: low, medium or high.", "LEVEL", under=ALARMS
    )
    no_relearn: bool = option(False, "Keep the baseline's model and limits for good.", kind="flag")
    kappa: float | None = option(None, "Stiffness of the offset: a number, inf or auto.", "K", kind="tuning")
    mu: float | None = option(None, "Pull on the slopes: a number, inf or auto.", "MU", kind="tuning")
    prior_strength: float | None = option(None, "Pull on covariances: a number or auto.", "B", kind="tuning")
    clusters: str | None = option(None, "Groups of like units to find: a number or auto.", "K")
    group: str | None = option(None, "A known grouping, in place of clusters.", "COL")
    site: str | None = option(
        None, "Units that share surroundings are each other's neighbours. Without it, all do.", "COL"
    )
    no_neighbours: bool = option(False, "Judge each unit without the others' rows at its time.", kind="flag")
    seed: int = option(0, "mixture: seed of the restarts.", "N", kind="integer", under=PAPERS)
    paper_em: bool = option(False, "mixture: use Dhada's own EM.", kind="flag", under=PAPERS)
    pooling: str = option(
        "two-level", "two-level: or its baselines, pooled and separate.", "NAME", under=PAPERS
    )
    alpha: float = option(0.0, "two-level: strength of the hyperprior.", "A", kind="number", under=PAPERS)
    omega: float = option(
        1.0, "two-level: the hyperprior's Ω is this times I.", "W", kind="number", under=PAPERS
    )
    no_intercept: bool = option(False, "two-level: regress through the origin.", kind="flag", under=PAPERS)
    charts: tuple[str, ...] = option(
        (), "Extra charts: " + ", ".join(CHARTS) + ".", "LIST", kind="names", under=CHARTING
    )
    arl0: float = option(
        10_000.0, "Healthy rows between a chart's false alarms.", "N", kind="number", under=CHARTING
    )
    chart_k: float = option(0.5, "Allowance of the CUSUMs.", "K", kind="number", under=CHARTING)
    chart_lambda: float = option(
        0.1, "Gain of the EWMA and MEWMA charts.", "L", kind="number", under=CHARTING
    )
    chart_sided: str = option(
        "two", "Directions that charts watch: two, upper or lower.", "SIDE", under=CHARTING
    )
    chart_rav: str = option("mcz", "The grouped RAV statistic: mcz or zno.", "NAME", under=CHARTING)
    details: bool = option(False, "Also store a series for each output.", kind="flag", under=OUTPUT)
    no_report: bool = option(False, "Skip report.html, and what only it needs.", kind="flag", under=OUTPUT)

    @property
    def bounded(self) -> bool:
        """Whether the baseline ends anywhere."""
        return self.baseline is not None or self.baseline_until is not None

    def cluster_count(self, default: int | None) -> int | None:
        """None when the data are to say how many there are."""
        if self.clusters is None:
            return default
        return None if self.clusters == "auto" else int(self.clusters)

    def check(self) -> None:
        """Refuse what is wrong whatever the data."""
        check_choice("--page-at", self.page_at, PRIORITIES)
        check_choice("--pooling", self.pooling, ("two-level", "pooled", "separate"))
        check_choice("--chart-sided", self.chart_sided, ("two", "upper", "lower"))
        check_choice("--chart-rav", self.chart_rav, ("mcz", "zno"))
        for chart in self.charts:
            check_choice("--charts", chart, CHARTS)
        if self.baseline is not None and self.baseline_until is not None:
            raise InputError("--baseline and --baseline-until both say where the baseline ends. Give one.")
        if self.clusters is not None and self.group is not None:
            raise InputError("--group takes the place of --clusters. Give one of them.")
        if self.site is not None and self.no_neighbours:
            raise InputError("--site says which units are neighbours, and --no-neighbours none. Give one.")
        if self.clusters not in (None, "auto") and not (self.clusters.isdecimal() and int(self.clusters)):
            raise InputError(f"--clusters is {self.clusters!r}. Give a whole number from 1, or auto.")
        for name, value, good, wanted in (
            ("false-alarm-rate", self.false_alarm_rate, lambda v: 1e-12 <= v <= 0.5, "a share such as 0.001"),
            ("kappa", self.kappa, lambda v: v > 0, "a number above 0, inf or auto"),
            ("mu", self.mu, lambda v: v > 0, "a number above 0, inf or auto"),
            ("prior-strength", self.prior_strength, lambda v: 0 <= v < math.inf, "a finite number from 0"),
            ("alpha", self.alpha, lambda v: 0 <= v < math.inf, "a finite number from 0"),
            ("omega", self.omega, lambda v: 0 < v < math.inf, "a finite number above 0"),
            ("seed", self.seed, lambda v: v >= 0, "a whole number from 0"),
        ):
            if value is not None and not good(value):  # type: ignore[no-untyped-call]
                raise InputError(f"--{name} is {value:g}. Give {wanted}.")


@dataclass(frozen=True)
class Resources:
    """Where the work runs."""

    heading = RESOURCES

    memory: str | None = option(
        None, "Peak memory of the run, such as 1GiB; on a cluster, per worker.", "SIZE"
    )
    workers: int | None = option(None, "Local parallelism. By default, every core.", "N", kind="integer")
    processes: bool = option(False, "Start a local cluster of processes, on loopback.", kind="flag")
    scheduler: str | None = option(None, "Use this Dask cluster.", "ADDRESS")
    tls_ca_file: str | None = option(None, "The cluster's certificate authority.", "FILE")
    tls_cert: str | None = option(None, "This client's certificate.", "FILE")
    tls_key: str | None = option(None, "This client's key.", "FILE")
