# Written by `python -m fleetwatch.library.stub`. Do not edit it.
# fmt: off
# ruff: noqa
"""Learn what is normal for each unit of a fleet, and say which one is going wrong.

Each command of `fleetwatch` is a function here, and `--some-option` is its keyword `some_option`. The names
in `__all__` are the whole public interface. Each job loads its libraries when it is first used.

Examples
--------
Four ship engines are simulated, and a bearing of one runs hot from its 450th hour. The functions' own
examples go on from these lines.

>>> import fleetwatch
>>> import pandas as pd
>>> truth = fleetwatch.simulate("vessels", "engines.parquet", units=4, rows=600, faults=0, maintenance=0)
>>> rows = pd.read_parquet("engines.parquet")
>>> hour = rows.groupby("unit").cumcount()
>>> rows.loc[(rows.unit == "vessel-2") & (hour >= 450), "bearing_1"] += 30
>>> earlier, latest = rows[hour < 500], rows[hour >= 500]
>>> roles = dict(unit="unit", time="time", inputs="engine_rpm,engine_load,oil_temp", outputs="bearing_*")
>>> result = fleetwatch.run(earlier, "result", baseline=400, **roles)
>>> result.units.query("state == 'alarm'").unit.tolist()
['vessel-2']
"""

from collections.abc import Iterable
from collections.abc import Mapping
from collections.abc import Sequence
from datetime import date
from datetime import timedelta
from fleetwatch.core.errors import FleetwatchError
from fleetwatch.core.errors import FleetwatchWarning
from fleetwatch.core.errors import InputError
from fleetwatch.jobs.inputs.select import Selected
from fleetwatch.jobs.results.result import Result as _Result
from os import PathLike
from pandas import DataFrame
from typing import Any

__all__ = [
    "FleetwatchError",
    "FleetwatchWarning",
    "InputError",
    "__version__",
    "Result",
    "accept",
    "acknowledge",
    "compare",
    "demo",
    "evaluate",
    "export",
    "forecast",
    "ingest",
    "inspect",
    "label",
    "limits",
    "open_result",
    "report",
    "reprocess",
    "run",
    "score",
    "select",
    "simulate",
    "update",
]
__version__: str

class Result(_Result):
    """A finished result. Get one from a job or from `open_result`.

    Each table is an attribute, and is read whenever it is asked for. A `Result` can be given wherever a
    path can.

    Examples
    --------
    >>> len(result.units), len(result.scores)
    (4, 2000)
    """
    @property
    def scores(self) -> DataFrame:
        """The `scores` table, as a pandas frame."""
    @property
    def units(self) -> DataFrame:
        """The `units` table, as a pandas frame."""
    @property
    def incidents(self) -> DataFrame:
        """The `incidents` table, as a pandas frame."""
    @property
    def incident_log(self) -> DataFrame:
        """The `incident_log` table, as a pandas frame."""
    @property
    def fleet_changes(self) -> DataFrame:
        """The `fleet_changes` table, as a pandas frame."""
    @property
    def alarms(self) -> DataFrame:
        """The `alarms` table, as a pandas frame."""
    @property
    def coefficients(self) -> DataFrame:
        """The `coefficients` table, as a pandas frame."""
    @property
    def covariances(self) -> DataFrame:
        """The `covariances` table, as a pandas frame."""
    @property
    def resets(self) -> DataFrame:
        """The `resets` table, as a pandas frame."""
    @property
    def details(self) -> DataFrame:
        """The `details` table, as a pandas frame."""
    @property
    def sensitivity(self) -> DataFrame:
        """The `sensitivity` table, as a pandas frame."""
    @property
    def ranking(self) -> DataFrame:
        """The `ranking` table, as a pandas frame."""
    @property
    def forecast(self) -> DataFrame:
        """The `forecast` table, as a pandas frame."""

def accept(
    result: str | PathLike[str],
    unit: str | Iterable[str],
    *,
    note: str | None = None,
) -> Result:
    """Close the open incidents of each `unit`, and learn the unit's level afresh from its next rows.

    With an incident's id in place of a unit, only that incident closes, and only its component is learned
    afresh. A unit that has fallen silent is taken to be retired.

    Parameters
    ----------
    result : str | PathLike[str]
        A `Result`, or its folder or URL.
    unit : str | Iterable[str]
        A unit's name, or several.
    note : str | None, default None
        What was found or done. It is kept with the incident.

    Examples
    --------
    >>> fleetwatch.accept("result", "vessel-2", note="New sensor fitted").summary["units"]["alarm"]
    0
    """

def acknowledge(
    result: str | PathLike[str],
    unit: str | Iterable[str],
    *,
    note: str | None = None,
) -> Result:
    """Mark the open incidents of each `unit` as seen. They stay open until their signals come back.

    An incident's id in place of a unit marks that one alone.

    Parameters
    ----------
    result : str | PathLike[str]
        A `Result`, or its folder or URL.
    unit : str | Iterable[str]
        A unit's name, or several.
    note : str | None, default None
        What was found or done. It is kept with the incident.

    Examples
    --------
    >>> seen = fleetwatch.acknowledge("result", "vessel-2", note="Bearing ordered")
    >>> seen.incidents.query("state == 'acknowledged'").note.tolist()
    ['Bearing ordered']
    """

def compare(
    result: str | PathLike[str],
    other: str | PathLike[str],
    events: Any = None,
    *,
    horizon: str | float | timedelta | None = None,
    event_unit: str | None = None,
    event_time: str | None = None,
) -> dict[str, Any]:
    """Say what differs between two results: their settings, their pages and their incidents.

    Two incidents are the same if they overlap in one unit and share a signal. With `events`, a log as for
    `evaluate`, it also says which failures each warned of.

    Parameters
    ----------
    result : str | PathLike[str]
        A `Result`, or its folder or URL.
    other : str | PathLike[str]
        Another `Result`, or its folder or URL.
    events : Any, default None
        The failure log: a unit and a time per row.
    horizon : str | float | timedelta | None, default None
        How long before a failure a page is a warning. By default 60d, or half a unit's history.
    event_unit : str | None, default None
        The log's column of units, if it is not found.
    event_time : str | None, default None
        The log's column of times, if it is not found.

    Examples
    --------
    >>> lax = fleetwatch.run(earlier, baseline=400, least_size=50, **roles)
    >>> found = fleetwatch.compare("result", lax)
    >>> list(found["settings"]), found["other"]["pages"]
    (['least_size'], 0)
    """

def demo(
    directory: str | PathLike[str] = 'fleetwatch-demo',
) -> dict[str, Any]:
    """Simulate a faulty fleet in `directory` and run it. Returns what was seeded beside what was found.

    Parameters
    ----------
    directory : str | PathLike[str], default 'fleetwatch-demo'
        A new or empty folder.

    Examples
    --------
    >>> found = fleetwatch.demo("fleetwatch-demo")
    >>> len(found["seeded"]), found["summary"]["units"]["total"]
    (4, 12)
    """

def evaluate(
    result: str | PathLike[str],
    events: Any = None,
    *,
    horizon: str | float | timedelta | None = None,
    grace: str | float | timedelta | None = None,
    monitors: str | Sequence[str] | None = None,
    event_unit: str | None = None,
    event_time: str | None = None,
) -> dict[str, Any]:
    """Count the failures that `result` warned of, and its false pages, incidents and alarms.

    `events` is a file or a table with one row for each failure; `event_unit` and `event_time` name its
    columns where they cannot be found. Incidents that are labelled as faults count too.

    A page warns of its unit's next failure if it came at most `horizon` before, and is not false until
    `grace` after. Where the log has a column `component`, only that component's pages warn. Lengths of time
    in the answer are in its `time_unit`: days for timestamps.

    Parameters
    ----------
    result : str | PathLike[str]
        A `Result`, or its folder or URL.
    events : Any, default None
        The failure log: a unit and a time per row.
    horizon : str | float | timedelta | None, default None
        How long before a failure a page is a warning. By default 60d, or half a unit's history.
    grace : str | float | timedelta | None, default None
        How long after a failure a page is not false. By default a tenth of the horizon.
    monitors : str | Sequence[str] | None, default None
        Judge only these monitors' alarms, paged or not: shift,rav.
    event_unit : str | None, default None
        The log's column of units, if it is not found.
    event_time : str | None, default None
        The log's column of times, if it is not found.

    Examples
    --------
    >>> failures = pd.DataFrame({"unit": ["vessel-2"], "time": [earlier.time.max()]})
    >>> judged = fleetwatch.evaluate("result", failures, horizon="3d")
    >>> judged["warned"], judged["missed"]
    (1, 0)
    """

def export(
    result: str | PathLike[str],
    table: str,
    output: str | PathLike[str],
    *,
    unit: str | Iterable[str] | None = None,
) -> int:
    """Write `table`, or its rows for `unit`, to a .parquet or .csv file. Returns the count of rows.

    Parameters
    ----------
    result : str | PathLike[str]
        A `Result`, or its folder or URL.
    table : str
        The table's name, such as scores, units or incidents.
    output : str | PathLike[str]
        A .parquet or .csv file.
    unit : str | Iterable[str] | None, default None
        Only this unit's rows. Can be a list.

    Examples
    --------
    >>> fleetwatch.export("result", "scores", "scores.csv", unit="vessel-2")
    500
    """

def forecast(
    result: str | PathLike[str],
    events: Any = None,
    *,
    limit: str | Sequence[str] | Mapping[str, float] | None = None,
    horizon: str | float | timedelta | None = None,
    client: Any = None,
    event_unit: str | None = None,
    event_time: str | None = None,
    memory: str | int | None = None,
    workers: int | None = None,
    processes: bool | None = None,
    scheduler: str | None = None,
    tls_ca_file: str | PathLike[str] | None = None,
    tls_cert: str | PathLike[str] | None = None,
    tls_key: str | PathLike[str] | None = None,
    config: str | PathLike[str] | None = None,
) -> Result:
    """Add a `forecast` table to a result, which each `update` then refreshes. No input is read.

    With `events`, a file or a table that has a row for each failure, it learns the time to failure. With
    `limit`, such as `{"oil_temp": 5}`, it says when an output's trend will take it that far from expected.
    Incidents that are labelled as faults count as failures too.
    Times are capped at `horizon`, and are in days for timestamps.

    Parameters
    ----------
    result : str | PathLike[str]
        A `Result`, or its folder or URL.
    events : Any, default None
        Learn from this log of failures: a unit and a time per row.
    limit : str | Sequence[str] | Mapping[str, float] | None, default None
        Or say when an output's trend will take it this far from expected.
    horizon : str | float | timedelta | None, default None
        How far ahead to look, such as 90d or 125. With `events`, by default 60d or half a life.
    client : Any, default None
        A `distributed.Client` to run on.
    event_unit : str | None, default None
        The log's column of units, if it is not found.
    event_time : str | None, default None
        The log's column of times, if it is not found.
    memory : str | int | None, default None
        Peak memory of the run, such as 1GiB; on a cluster, per worker.
    workers : int | None, default None
        Local parallelism. By default, every core.
    processes : bool | None, default None
        Start a local cluster of processes, on loopback.
    scheduler : str | None, default None
        Use this Dask cluster.
    tls_ca_file : str | PathLike[str] | None, default None
        The cluster's certificate authority.
    tls_cert : str | PathLike[str] | None, default None
        This client's certificate.
    tls_key : str | PathLike[str] | None, default None
        This client's key.
    config : str | PathLike[str] | None, default None
        The same options in TOML; those given here win.

    Examples
    --------
    >>> fleetwatch.forecast("result", limit={"bearing_1": 5}).forecast.set_index("unit").status["vessel-2"]
    'reached'
    """

def ingest(
    data: Any,
    output: str | PathLike[str],
    *,
    columns: str | Iterable[str] | None = None,
    client: Any = None,
    unit: str | None = None,
    unit_from_path: str | None = None,
    time: str | Sequence[str] | None = None,
    day_first: bool = False,
    month_first: bool = False,
    timezone: str | None = None,
    time_format: str | None = None,
    tag: str | None = None,
    value: str | None = None,
    tag_within: str | float | timedelta | None = None,
    quality: str | None = None,
    wide: str | None = None,
    join: str | PathLike[str] | Any | None = None,
    join_within: str | float | timedelta | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    memory: str | int | None = None,
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    tls_ca_file: str | PathLike[str] | None = None,
    tls_cert: str | PathLike[str] | None = None,
    tls_key: str | PathLike[str] | None = None,
    config: str | PathLike[str] | None = None,
) -> dict[str, Any]:
    """Write `data` in unit and time order: to a .parquet file, a .zarr store, or else a folder of Parquet.

    Parameters
    ----------
    data : Any
        A path, URL or glob, a list of them, or a pandas, Polars, Arrow or Dask table.
    output : str | PathLike[str]
        A .parquet file, a .zarr store, else a folder.
    columns : str | Iterable[str] | None, default None
        Keep only these, besides the unit and the time.
    client : Any, default None
        A `distributed.Client` to run on.
    unit : str | None, default None
        Column that names the unit. Without it, each file is one unit.
    unit_from_path : str | None, default None
        Take the unit from the file's path: the first group.
    time : str | Sequence[str] | None, default None
        Column of times, or DATE,TIME. Without it, rows count up.
    day_first : bool, default False
        Read 01/02/2024 as 1 February.
    month_first : bool, default False
        Read 01/02/2024 as 2 January.
    timezone : str | None, default None
        Zone of times that carry none, such as Europe/Paris.
    time_format : str | None, default None
        How times are written: excel, elapsed, or as in %y%m%d%H%M.
    tag : str | None, default None
        Tag-and-value tables: the column that names the signal.
    value : str | None, default None
        Tag-and-value tables: the column that holds the reading.
    tag_within : str | float | timedelta | None, default None
        Tags that are read this close in time make one row.
    quality : str | None, default None
        Column that says whether a reading is good, or none. Found by its name.
    wide : str | None, default None
        Groups unit and signal split each column's or tag's name.
    join : str | PathLike[str] | Any | None, default None
        Add this table's columns, by time and site.
    join_within : str | float | timedelta | None, default None
        The oldest that a joined row may be.
    missing : str | float | Iterable[str | float] | None, default None
        Values that mean no reading, such as -9999.
    decimal : str | None, default None
        Decimal mark in text: point or comma.
    delimiter : str | None, default None
        What separates cells: one character, tab or space.
    encoding : str | None, default None
        Encoding of text files, such as cp1251.
    header : int | None, default None
        Line that holds the column names; 0 for none.
    sheet : str | None, default None
        Sheet of a workbook.
    memory : str | int | None, default None
        Peak memory of the run, such as 1GiB; on a cluster, per worker.
    workers : int | None, default None
        Local parallelism. By default, every core.
    processes : bool, default False
        Start a local cluster of processes, on loopback.
    scheduler : str | None, default None
        Use this Dask cluster.
    tls_ca_file : str | PathLike[str] | None, default None
        The cluster's certificate authority.
    tls_cert : str | PathLike[str] | None, default None
        This client's certificate.
    tls_key : str | PathLike[str] | None, default None
        This client's key.
    config : str | PathLike[str] | None, default None
        The same options in TOML; those given here win.

    Examples
    --------
    >>> shuffled = rows.sample(frac=1)
    >>> fleetwatch.ingest(shuffled, "sorted.parquet", unit="unit", time="time")["rows"]
    2400
    """

def inspect(
    data: Any,
    *,
    verify: bool = False,
    unit: str | None = None,
    unit_from_path: str | None = None,
    time: str | Sequence[str] | None = None,
    day_first: bool = False,
    month_first: bool = False,
    timezone: str | None = None,
    time_format: str | None = None,
    tag: str | None = None,
    value: str | None = None,
    tag_within: str | float | timedelta | None = None,
    quality: str | None = None,
    wide: str | None = None,
    join: str | PathLike[str] | Any | None = None,
    join_within: str | float | timedelta | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
) -> dict[str, Any]:
    """Describe an input or a result.

    For an input, that is its columns, units and quality, and a `run` line. For a result, it is the summary,
    the settings, and under "faults" the parts that are missing or damaged.

    Parameters
    ----------
    data : Any
        A path, URL or glob, a list of them, or a pandas, Polars, Arrow or Dask table.
    verify : bool, default False
        Result: read every part and check it against its checksum.
    unit : str | None, default None
        Column that names the unit. Without it, each file is one unit.
    unit_from_path : str | None, default None
        Take the unit from the file's path: the first group.
    time : str | Sequence[str] | None, default None
        Column of times, or DATE,TIME. Without it, rows count up.
    day_first : bool, default False
        Read 01/02/2024 as 1 February.
    month_first : bool, default False
        Read 01/02/2024 as 2 January.
    timezone : str | None, default None
        Zone of times that carry none, such as Europe/Paris.
    time_format : str | None, default None
        How times are written: excel, elapsed, or as in %y%m%d%H%M.
    tag : str | None, default None
        Tag-and-value tables: the column that names the signal.
    value : str | None, default None
        Tag-and-value tables: the column that holds the reading.
    tag_within : str | float | timedelta | None, default None
        Tags that are read this close in time make one row.
    quality : str | None, default None
        Column that says whether a reading is good, or none. Found by its name.
    wide : str | None, default None
        Groups unit and signal split each column's or tag's name.
    join : str | PathLike[str] | Any | None, default None
        Add this table's columns, by time and site.
    join_within : str | float | timedelta | None, default None
        The oldest that a joined row may be.
    missing : str | float | Iterable[str | float] | None, default None
        Values that mean no reading, such as -9999.
    decimal : str | None, default None
        Decimal mark in text: point or comma.
    delimiter : str | None, default None
        What separates cells: one character, tab or space.
    encoding : str | None, default None
        Encoding of text files, such as cp1251.
    header : int | None, default None
        Line that holds the column names; 0 for none.
    sheet : str | None, default None
        Sheet of a workbook.

    Examples
    --------
    >>> fleetwatch.inspect("engines.parquet")["kind"]
    'input'
    >>> fleetwatch.inspect("result", verify=True)["faults"]
    []
    """

def label(
    result: str | PathLike[str],
    incident: str | Iterable[str],
    verdict: str,
    *,
    note: str | None = None,
) -> Result:
    """Record what each `incident`, open or ended, turned out to be. Give its id, or several.

    After a false alarm, the like does not page again in that unit. What looks like a fault is never learned
    as normal, and the fault counts as an event for `evaluate` and `forecast`.

    Parameters
    ----------
    result : str | PathLike[str]
        A `Result`, or its folder or URL.
    incident : str | Iterable[str]
        An incident's id, or several.
    verdict : str
        What it turned out to be: fault, false or maintenance.
    note : str | None, default None
        What was found. Later incidents that resemble it quote this.

    Examples
    --------
    >>> hot = result.incidents.query("unit == 'vessel-2' and state == 'open'").id
    >>> labelled = fleetwatch.label("result", hot, verdict="fault", note="Worn bearing")
    >>> labelled.incidents.query("label == 'fault'").note.tolist()
    ['Worn bearing']
    """

def limits(
    chart: str,
    *,
    arl0: float = 370.0,
    k: float | None = None,
    lambda_: float | None = None,
    dimensions: int | None = None,
    sided: str | None = None,
    shift: float | Sequence[float] | None = None,
    rows: int | None = None,
) -> dict[str, Any]:
    """The limit at which `chart` gives a false alarm every `arl0` independent normal rows, on average.

    "mewma" and "t2" need `dimensions`. The answer holds "limit" and the settings behind it. Each `shift`, in
    standard deviations, adds an entry to "run_lengths". For "t2", "limit" assumes known parameters; with
    `rows` it is the limit for a new row, and "chi2", "f" and "beta" give all three.

    Parameters
    ----------
    chart : str
        shewhart, ewma, cusum, mewma or t2.
    arl0 : float, default 370.0
        Mean rows to a false alarm.
    k : float | None, default None
        cusum: half the shift to detect. By default 0.5.
    lambda_ : float | None, default None
        ewma, mewma: the weight. By default 0.1.
    dimensions : int | None, default None
        mewma, t2: the number of outputs.
    sided : str | None, default None
        Sides to watch. By default two.
    shift : float | Sequence[float] | None, default None
        Also give the mean rows to an alarm under this shift, in standard deviations. Can be a list.
    rows : int | None, default None
        t2: the baseline's rows, for the F and Beta limits.

    Examples
    --------
    >>> round(fleetwatch.limits("cusum", arl0=370, k=0.5)["limit"], 2)
    4.77
    """

def open_result(
    path: str | PathLike[str],
) -> Result:
    """Open the result in a folder or at a URL.

    Parameters
    ----------
    path : str | PathLike[str]
        The result's folder or URL.

    Examples
    --------
    >>> fleetwatch.open_result("result").summary["units"]["total"]
    4
    """

def report(
    result: str | PathLike[str],
    *,
    unit: str | Iterable[str] | None = None,
    output: str | PathLike[str] | None = None,
) -> str:
    """Write the report of a finished result, and return its path. No input is read.

    The page holds charts for the units that matter most. Name others with `unit`, and it holds theirs too.

    Parameters
    ----------
    result : str | PathLike[str]
        A `Result`, or its folder or URL.
    unit : str | Iterable[str] | None, default None
        Hold this unit's charts too. Can be a list.
    output : str | PathLike[str] | None, default None
        The page to write. By default RESULT/report.html.

    Examples
    --------
    >>> fleetwatch.report("result", unit="vessel-3", output="engines.html").endswith("engines.html")
    True
    """

def reprocess(
    result: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    data: Any = None,
    client: Any = None,
    overwrite: bool = False,
    keep_sorted: bool = False,
    inputs: str | Iterable[str] | None = None,
    outputs: str | Iterable[str] | None = None,
    where: str | None = None,
    resample: str | float | timedelta | None = None,
    baseline: str | int | float | timedelta | None = None,
    baseline_until: str | float | date | None = None,
    exclude: str | PathLike[str] | Any | None = None,
    mute: str | PathLike[str] | Any | None = None,
    resets: str | PathLike[str] | Any | None = None,
    rename: str | PathLike[str] | Any | None = None,
    mode: str | None = None,
    method: str | None = None,
    false_alarm_rate: float | None = None,
    direction: str | float | Sequence[str] | Mapping[str, str | float] | None = None,
    least_size: str | float | Sequence[str] | Mapping[str, str | float] | None = None,
    signals: str | PathLike[str] | Any | None = None,
    page_at: str | None = None,
    no_relearn: bool | None = None,
    kappa: float | str | None = None,
    mu: float | str | None = None,
    prior_strength: float | str | None = None,
    clusters: str | int | None = None,
    group: str | None = None,
    site: str | None = None,
    no_neighbours: bool | None = None,
    seed: int | None = None,
    paper_em: bool | None = None,
    pooling: str | None = None,
    alpha: float | None = None,
    omega: float | None = None,
    no_intercept: bool | None = None,
    charts: str | Iterable[str] | None = None,
    arl0: float | None = None,
    chart_k: float | None = None,
    chart_lambda: float | None = None,
    chart_sided: str | None = None,
    chart_rav: str | None = None,
    details: bool | None = None,
    no_report: bool | None = None,
    unit: str | None = None,
    unit_from_path: str | None = None,
    time: str | Sequence[str] | None = None,
    day_first: bool | None = None,
    month_first: bool | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    tag: str | None = None,
    value: str | None = None,
    tag_within: str | float | timedelta | None = None,
    quality: str | None = None,
    wide: str | None = None,
    join: str | PathLike[str] | Any | None = None,
    join_within: str | float | timedelta | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    memory: str | int | None = None,
    workers: int | None = None,
    processes: bool | None = None,
    scheduler: str | None = None,
    tls_ca_file: str | PathLike[str] | None = None,
    tls_cert: str | PathLike[str] | None = None,
    tls_key: str | PathLike[str] | None = None,
    config: str | PathLike[str] | None = None,
) -> Result:
    """Run again on the archive, every delivery and every log that `result` has been given.

    Options that are not given are as in `result`, and logs add to its own. An incident that is found again
    keeps its id, label and notes. `data` is read as well: it stands in for inputs that have moved, or that
    were tables in memory. With `output`, `result` stays as it is.

    Parameters
    ----------
    result : str | PathLike[str]
        A `Result`, or its folder or URL.
    output : str | PathLike[str] | None, default None
        Write here, and leave RESULT as it is.
    data : Any, default None
        A path, URL or glob, a list of them, or a pandas, Polars, Arrow or Dask table.
    client : Any, default None
        A `distributed.Client` to run on.
    overwrite : bool, default False
        Go on though inputs are gone or changed, or OTHER holds a result.
    keep_sorted : bool, default False
        Keep regrouped rows, so that the next run reuses them.
    inputs : str | Iterable[str] | None, default None
        Operating conditions: a, a^2, a*b, curve(a), smooth(a, 2h), rate(a), angle(a) or category(a).
    outputs : str | Iterable[str] | None, default None
        The signals to monitor.
    where : str | None, default None
        Keep only these rows, as in "power > 0 and state = 'run'".
    resample : str | float | timedelta | None, default None
        Average rows over periods of this length.
    baseline : str | int | float | timedelta | None, default None
        Learn from each unit's first rows: 30, or 90d.
    baseline_until : str | float | date | None, default None
        Learn from the rows before this time.
    exclude : str | PathLike[str] | Any | None, default None
        Periods never to learn from: unit, start and end.
    mute : str | PathLike[str] | Any | None, default None
        Periods of planned work, which page nobody: unit, start and end.
    resets : str | PathLike[str] | Any | None, default None
        Maintenance log: unit, time and, if wanted, component.
    rename : str | PathLike[str] | Any | None, default None
        Units and columns that the data calls by another name: from and to.
    mode : str | None, default None
        Operating mode; each has its own regression.
    method : str | None, default None
        How units are modelled and watched. One of fleet, drift, two-level, mixture, predictive,
        recursive, hybrid.
    false_alarm_rate : float | None, default None
        Share of healthy rows or units flagged.
    direction : str | float | Sequence[str] | Mapping[str, str | float] | None, default None
        Only moves that way page.
    least_size : str | float | Sequence[str] | Mapping[str, str | float] | None, default None
        Smaller moves, in the signal's own units, page nobody.
    signals : str | PathLike[str] | Any | None, default None
        The tag list: each signal's name, component, direction and limits.
    page_at : str | None, default None
        The lowest priority that pages: low, medium or high.
    no_relearn : bool | None, default None
        Keep the baseline's model and limits for good.
    kappa : float | str | None, default None
        Stiffness of the offset: a number, inf or auto.
    mu : float | str | None, default None
        Pull on the slopes: a number, inf or auto.
    prior_strength : float | str | None, default None
        Pull on covariances: a number or auto.
    clusters : str | int | None, default None
        Groups of like units to find: a number or auto.
    group : str | None, default None
        A known grouping, in place of clusters.
    site : str | None, default None
        Units that share surroundings are each other's neighbours. Without it, all do.
    no_neighbours : bool | None, default None
        Judge each unit without the others' rows at its time.
    seed : int | None, default None
        mixture: seed of the restarts.
    paper_em : bool | None, default None
        mixture: use Dhada's own EM.
    pooling : str | None, default None
        two-level: or its baselines, pooled and separate.
    alpha : float | None, default None
        two-level: strength of the hyperprior.
    omega : float | None, default None
        two-level: the hyperprior's Ω is this times I.
    no_intercept : bool | None, default None
        two-level: regress through the origin.
    charts : str | Iterable[str] | None, default None
        Extra charts: shewhart, ewma, cusum, mewma, rav.
    arl0 : float | None, default None
        Healthy rows between a chart's false alarms.
    chart_k : float | None, default None
        Allowance of the CUSUMs.
    chart_lambda : float | None, default None
        Gain of the EWMA and MEWMA charts.
    chart_sided : str | None, default None
        Directions that charts watch: two, upper or lower.
    chart_rav : str | None, default None
        The grouped RAV statistic: mcz or zno.
    details : bool | None, default None
        Also store a series for each output.
    no_report : bool | None, default None
        Skip report.html, and what only it needs.
    unit : str | None, default None
        Column that names the unit. Without it, each file is one unit.
    unit_from_path : str | None, default None
        Take the unit from the file's path: the first group.
    time : str | Sequence[str] | None, default None
        Column of times, or DATE,TIME. Without it, rows count up.
    day_first : bool | None, default None
        Read 01/02/2024 as 1 February.
    month_first : bool | None, default None
        Read 01/02/2024 as 2 January.
    timezone : str | None, default None
        Zone of times that carry none, such as Europe/Paris.
    time_format : str | None, default None
        How times are written: excel, elapsed, or as in %y%m%d%H%M.
    tag : str | None, default None
        Tag-and-value tables: the column that names the signal.
    value : str | None, default None
        Tag-and-value tables: the column that holds the reading.
    tag_within : str | float | timedelta | None, default None
        Tags that are read this close in time make one row.
    quality : str | None, default None
        Column that says whether a reading is good, or none. Found by its name.
    wide : str | None, default None
        Groups unit and signal split each column's or tag's name.
    join : str | PathLike[str] | Any | None, default None
        Add this table's columns, by time and site.
    join_within : str | float | timedelta | None, default None
        The oldest that a joined row may be.
    missing : str | float | Iterable[str | float] | None, default None
        Values that mean no reading, such as -9999.
    decimal : str | None, default None
        Decimal mark in text: point or comma.
    delimiter : str | None, default None
        What separates cells: one character, tab or space.
    encoding : str | None, default None
        Encoding of text files, such as cp1251.
    header : int | None, default None
        Line that holds the column names; 0 for none.
    sheet : str | None, default None
        Sheet of a workbook.
    memory : str | int | None, default None
        Peak memory of the run, such as 1GiB; on a cluster, per worker.
    workers : int | None, default None
        Local parallelism. By default, every core.
    processes : bool | None, default None
        Start a local cluster of processes, on loopback.
    scheduler : str | None, default None
        Use this Dask cluster.
    tls_ca_file : str | PathLike[str] | None, default None
        The cluster's certificate authority.
    tls_cert : str | PathLike[str] | None, default None
        This client's certificate.
    tls_key : str | PathLike[str] | None, default None
        This client's key.
    config : str | PathLike[str] | None, default None
        The same options in TOML; those given here win.

    Examples
    --------
    >>> again = fleetwatch.reprocess("result", "again", data=rows)
    >>> again.summary["reprocessed"]["vanished"]
    0
    """

def run(
    data: Any,
    output: str | PathLike[str] | None = None,
    *,
    client: Any = None,
    auto: bool = False,
    overwrite: bool = False,
    keep_sorted: bool = False,
    inputs: str | Iterable[str] | None = None,
    outputs: str | Iterable[str] | None = None,
    where: str | None = None,
    resample: str | float | timedelta | None = None,
    baseline: str | int | float | timedelta | None = None,
    baseline_until: str | float | date | None = None,
    exclude: str | PathLike[str] | Any | None = None,
    mute: str | PathLike[str] | Any | None = None,
    resets: str | PathLike[str] | Any | None = None,
    rename: str | PathLike[str] | Any | None = None,
    mode: str | None = None,
    method: str = 'fleet',
    false_alarm_rate: float = 0.001,
    direction: str | float | Sequence[str] | Mapping[str, str | float] | None = None,
    least_size: str | float | Sequence[str] | Mapping[str, str | float] | None = None,
    signals: str | PathLike[str] | Any | None = None,
    page_at: str = 'medium',
    no_relearn: bool = False,
    kappa: float | str | None = None,
    mu: float | str | None = None,
    prior_strength: float | str | None = None,
    clusters: str | int | None = None,
    group: str | None = None,
    site: str | None = None,
    no_neighbours: bool = False,
    seed: int = 0,
    paper_em: bool = False,
    pooling: str = 'two-level',
    alpha: float = 0.0,
    omega: float = 1.0,
    no_intercept: bool = False,
    charts: str | Iterable[str] | None = None,
    arl0: float = 10000.0,
    chart_k: float = 0.5,
    chart_lambda: float = 0.1,
    chart_sided: str = 'two',
    chart_rav: str = 'mcz',
    details: bool = False,
    no_report: bool = False,
    unit: str | None = None,
    unit_from_path: str | None = None,
    time: str | Sequence[str] | None = None,
    day_first: bool = False,
    month_first: bool = False,
    timezone: str | None = None,
    time_format: str | None = None,
    tag: str | None = None,
    value: str | None = None,
    tag_within: str | float | timedelta | None = None,
    quality: str | None = None,
    wide: str | None = None,
    join: str | PathLike[str] | Any | None = None,
    join_within: str | float | timedelta | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    memory: str | int | None = None,
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    tls_ca_file: str | PathLike[str] | None = None,
    tls_cert: str | PathLike[str] | None = None,
    tls_key: str | PathLike[str] | None = None,
    config: str | PathLike[str] | None = None,
) -> Result:
    """Fit, score and raise alarms.

    The result is written to the folder or URL `output`. Without one it lasts as long as the `Result` does,
    and `Result.save` keeps it. With `auto`, or without `outputs`, whatever was not given is chosen, and
    written to `config.toml`.

    Parameters
    ----------
    data : Any
        A path, URL or glob, a list of them, or a pandas, Polars, Arrow or Dask table.
    output : str | PathLike[str] | None, default None
        The folder or URL to write.
    client : Any, default None
        A `distributed.Client` to run on.
    auto : bool, default False
        Choose what was not given, and add curvature and lag to the inputs. Implied without `outputs`.
    overwrite : bool, default False
        Replace a different finished result.
    keep_sorted : bool, default False
        Keep regrouped rows, so that the next run reuses them.
    inputs : str | Iterable[str] | None, default None
        Operating conditions: a, a^2, a*b, curve(a), smooth(a, 2h), rate(a), angle(a) or category(a).
    outputs : str | Iterable[str] | None, default None
        The signals to monitor.
    where : str | None, default None
        Keep only these rows, as in "power > 0 and state = 'run'".
    resample : str | float | timedelta | None, default None
        Average rows over periods of this length.
    baseline : str | int | float | timedelta | None, default None
        Learn from each unit's first rows: 30, or 90d.
    baseline_until : str | float | date | None, default None
        Learn from the rows before this time.
    exclude : str | PathLike[str] | Any | None, default None
        Periods never to learn from: unit, start and end.
    mute : str | PathLike[str] | Any | None, default None
        Periods of planned work, which page nobody: unit, start and end.
    resets : str | PathLike[str] | Any | None, default None
        Maintenance log: unit, time and, if wanted, component.
    rename : str | PathLike[str] | Any | None, default None
        Units and columns that the data calls by another name: from and to.
    mode : str | None, default None
        Operating mode; each has its own regression.
    method : str, default 'fleet'
        How units are modelled and watched. One of fleet, drift, two-level, mixture, predictive,
        recursive, hybrid.
    false_alarm_rate : float, default 0.001
        Share of healthy rows or units flagged.
    direction : str | float | Sequence[str] | Mapping[str, str | float] | None, default None
        Only moves that way page.
    least_size : str | float | Sequence[str] | Mapping[str, str | float] | None, default None
        Smaller moves, in the signal's own units, page nobody.
    signals : str | PathLike[str] | Any | None, default None
        The tag list: each signal's name, component, direction and limits.
    page_at : str, default 'medium'
        The lowest priority that pages: low, medium or high.
    no_relearn : bool, default False
        Keep the baseline's model and limits for good.
    kappa : float | str | None, default None
        Stiffness of the offset: a number, inf or auto.
    mu : float | str | None, default None
        Pull on the slopes: a number, inf or auto.
    prior_strength : float | str | None, default None
        Pull on covariances: a number or auto.
    clusters : str | int | None, default None
        Groups of like units to find: a number or auto.
    group : str | None, default None
        A known grouping, in place of clusters.
    site : str | None, default None
        Units that share surroundings are each other's neighbours. Without it, all do.
    no_neighbours : bool, default False
        Judge each unit without the others' rows at its time.
    seed : int, default 0
        mixture: seed of the restarts.
    paper_em : bool, default False
        mixture: use Dhada's own EM.
    pooling : str, default 'two-level'
        two-level: or its baselines, pooled and separate.
    alpha : float, default 0.0
        two-level: strength of the hyperprior.
    omega : float, default 1.0
        two-level: the hyperprior's Ω is this times I.
    no_intercept : bool, default False
        two-level: regress through the origin.
    charts : str | Iterable[str] | None, default None
        Extra charts: shewhart, ewma, cusum, mewma, rav.
    arl0 : float, default 10000.0
        Healthy rows between a chart's false alarms.
    chart_k : float, default 0.5
        Allowance of the CUSUMs.
    chart_lambda : float, default 0.1
        Gain of the EWMA and MEWMA charts.
    chart_sided : str, default 'two'
        Directions that charts watch: two, upper or lower.
    chart_rav : str, default 'mcz'
        The grouped RAV statistic: mcz or zno.
    details : bool, default False
        Also store a series for each output.
    no_report : bool, default False
        Skip report.html, and what only it needs.
    unit : str | None, default None
        Column that names the unit. Without it, each file is one unit.
    unit_from_path : str | None, default None
        Take the unit from the file's path: the first group.
    time : str | Sequence[str] | None, default None
        Column of times, or DATE,TIME. Without it, rows count up.
    day_first : bool, default False
        Read 01/02/2024 as 1 February.
    month_first : bool, default False
        Read 01/02/2024 as 2 January.
    timezone : str | None, default None
        Zone of times that carry none, such as Europe/Paris.
    time_format : str | None, default None
        How times are written: excel, elapsed, or as in %y%m%d%H%M.
    tag : str | None, default None
        Tag-and-value tables: the column that names the signal.
    value : str | None, default None
        Tag-and-value tables: the column that holds the reading.
    tag_within : str | float | timedelta | None, default None
        Tags that are read this close in time make one row.
    quality : str | None, default None
        Column that says whether a reading is good, or none. Found by its name.
    wide : str | None, default None
        Groups unit and signal split each column's or tag's name.
    join : str | PathLike[str] | Any | None, default None
        Add this table's columns, by time and site.
    join_within : str | float | timedelta | None, default None
        The oldest that a joined row may be.
    missing : str | float | Iterable[str | float] | None, default None
        Values that mean no reading, such as -9999.
    decimal : str | None, default None
        Decimal mark in text: point or comma.
    delimiter : str | None, default None
        What separates cells: one character, tab or space.
    encoding : str | None, default None
        Encoding of text files, such as cp1251.
    header : int | None, default None
        Line that holds the column names; 0 for none.
    sheet : str | None, default None
        Sheet of a workbook.
    memory : str | int | None, default None
        Peak memory of the run, such as 1GiB; on a cluster, per worker.
    workers : int | None, default None
        Local parallelism. By default, every core.
    processes : bool, default False
        Start a local cluster of processes, on loopback.
    scheduler : str | None, default None
        Use this Dask cluster.
    tls_ca_file : str | PathLike[str] | None, default None
        The cluster's certificate authority.
    tls_cert : str | PathLike[str] | None, default None
        This client's certificate.
    tls_key : str | PathLike[str] | None, default None
        This client's key.
    config : str | PathLike[str] | None, default None
        The same options in TOML; those given here win.

    Examples
    --------
    >>> held = fleetwatch.run(rows, unit="unit", time="time", inputs="engine_load", outputs="bearing_1")
    >>> len(held.scores)
    2400
    """

def score(
    result: str | PathLike[str],
    data: Any,
    output: str | PathLike[str],
    *,
    client: Any = None,
    overwrite: bool = False,
    where: str | None = None,
    resets: str | PathLike[str] | Any | None = None,
    direction: str | float | Sequence[str] | Mapping[str, str | float] | None = None,
    least_size: str | float | Sequence[str] | Mapping[str, str | float] | None = None,
    details: bool | None = None,
    no_report: bool | None = None,
    unit: str | None = None,
    unit_from_path: str | None = None,
    time: str | Sequence[str] | None = None,
    day_first: bool | None = None,
    month_first: bool | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    tag: str | None = None,
    value: str | None = None,
    tag_within: str | float | timedelta | None = None,
    quality: str | None = None,
    wide: str | None = None,
    join: str | PathLike[str] | Any | None = None,
    join_within: str | float | timedelta | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    memory: str | int | None = None,
    workers: int | None = None,
    processes: bool | None = None,
    scheduler: str | None = None,
    tls_ca_file: str | PathLike[str] | None = None,
    tls_cert: str | PathLike[str] | None = None,
    tls_key: str | PathLike[str] | None = None,
    config: str | PathLike[str] | None = None,
) -> Result:
    """Apply a result's model, unchanged, to other data, and write another result to `output`.

    Options that are not given are as in `result`.

    Parameters
    ----------
    result : str | PathLike[str]
        A `Result`, or its folder or URL.
    data : Any
        A path, URL or glob, a list of them, or a pandas, Polars, Arrow or Dask table.
    output : str | PathLike[str]
        The folder or URL to write.
    client : Any, default None
        A `distributed.Client` to run on.
    overwrite : bool, default False
        Replace a different finished result.
    where : str | None, default None
        Keep only these rows, as in "power > 0 and state = 'run'".
    resets : str | PathLike[str] | Any | None, default None
        Maintenance log: unit, time and, if wanted, component.
    direction : str | float | Sequence[str] | Mapping[str, str | float] | None, default None
        Only moves that way page.
    least_size : str | float | Sequence[str] | Mapping[str, str | float] | None, default None
        Smaller moves, in the signal's own units, page nobody.
    details : bool | None, default None
        Also store a series for each output.
    no_report : bool | None, default None
        Skip report.html, and what only it needs.
    unit : str | None, default None
        Column that names the unit. Without it, each file is one unit.
    unit_from_path : str | None, default None
        Take the unit from the file's path: the first group.
    time : str | Sequence[str] | None, default None
        Column of times, or DATE,TIME. Without it, rows count up.
    day_first : bool | None, default None
        Read 01/02/2024 as 1 February.
    month_first : bool | None, default None
        Read 01/02/2024 as 2 January.
    timezone : str | None, default None
        Zone of times that carry none, such as Europe/Paris.
    time_format : str | None, default None
        How times are written: excel, elapsed, or as in %y%m%d%H%M.
    tag : str | None, default None
        Tag-and-value tables: the column that names the signal.
    value : str | None, default None
        Tag-and-value tables: the column that holds the reading.
    tag_within : str | float | timedelta | None, default None
        Tags that are read this close in time make one row.
    quality : str | None, default None
        Column that says whether a reading is good, or none. Found by its name.
    wide : str | None, default None
        Groups unit and signal split each column's or tag's name.
    join : str | PathLike[str] | Any | None, default None
        Add this table's columns, by time and site.
    join_within : str | float | timedelta | None, default None
        The oldest that a joined row may be.
    missing : str | float | Iterable[str | float] | None, default None
        Values that mean no reading, such as -9999.
    decimal : str | None, default None
        Decimal mark in text: point or comma.
    delimiter : str | None, default None
        What separates cells: one character, tab or space.
    encoding : str | None, default None
        Encoding of text files, such as cp1251.
    header : int | None, default None
        Line that holds the column names; 0 for none.
    sheet : str | None, default None
        Sheet of a workbook.
    memory : str | int | None, default None
        Peak memory of the run, such as 1GiB; on a cluster, per worker.
    workers : int | None, default None
        Local parallelism. By default, every core.
    processes : bool | None, default None
        Start a local cluster of processes, on loopback.
    scheduler : str | None, default None
        Use this Dask cluster.
    tls_ca_file : str | PathLike[str] | None, default None
        The cluster's certificate authority.
    tls_cert : str | PathLike[str] | None, default None
        This client's certificate.
    tls_key : str | PathLike[str] | None, default None
        This client's key.
    config : str | PathLike[str] | None, default None
        The same options in TOML; those given here win.

    Examples
    --------
    >>> other = fleetwatch.score("result", latest, "other")
    >>> len(other.scores)
    400
    """

def select(
    inputs: Any = None,
    output: str | PathLike[str] | None = None,
    *,
    data: Any = None,
    candidates: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] | None = None,
    max_terms: int = 10,
    seed: int = 0,
    overwrite: bool = False,
    outputs: str | Iterable[str] | None = None,
    where: str | None = None,
    baseline: str | int | float | timedelta | None = None,
    baseline_until: str | float | date | None = None,
    exclude: str | PathLike[str] | Any | None = None,
    resets: str | PathLike[str] | Any | None = None,
    mode: str | None = None,
    unit: str | None = None,
    unit_from_path: str | None = None,
    time: str | Sequence[str] | None = None,
    day_first: bool = False,
    month_first: bool = False,
    timezone: str | None = None,
    time_format: str | None = None,
    tag: str | None = None,
    value: str | None = None,
    tag_within: str | float | timedelta | None = None,
    quality: str | None = None,
    wide: str | None = None,
    join: str | PathLike[str] | Any | None = None,
    join_within: str | float | timedelta | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
) -> Selected:
    """Choose terms that predict the `outputs`, and write a config to `output`, if that is given.

    In the answer, "inputs" holds the chosen terms, and "options" the keywords for `run`.

    Parameters
    ----------
    inputs : Any, default None
        Another name for `data`.
    output : str | PathLike[str] | None, default None
        Write a config for `run` here.
    data : Any, default None
        A path, URL or glob, a list of them, or a pandas, Polars, Arrow or Dask table.
    candidates : str | Sequence[str] | None, default None
        Columns to choose from. By default all others.
    ignore : str | Sequence[str] | None, default None
        Columns never to choose, such as those that a fault moves.
    max_terms : int, default 10
        The most terms to choose.
    seed : int, default 0
        Seed of the sampling.
    overwrite : bool, default False
        Replace the config if it exists.
    outputs : str | Iterable[str] | None, default None
        The signals to monitor.
    where : str | None, default None
        Keep only these rows, as in "power > 0 and state = 'run'".
    baseline : str | int | float | timedelta | None, default None
        Learn from each unit's first rows: 30, or 90d.
    baseline_until : str | float | date | None, default None
        Learn from the rows before this time.
    exclude : str | PathLike[str] | Any | None, default None
        Periods never to learn from: unit, start and end.
    resets : str | PathLike[str] | Any | None, default None
        Maintenance log: unit, time and, if wanted, component.
    mode : str | None, default None
        Operating mode; each has its own regression.
    unit : str | None, default None
        Column that names the unit. Without it, each file is one unit.
    unit_from_path : str | None, default None
        Take the unit from the file's path: the first group.
    time : str | Sequence[str] | None, default None
        Column of times, or DATE,TIME. Without it, rows count up.
    day_first : bool, default False
        Read 01/02/2024 as 1 February.
    month_first : bool, default False
        Read 01/02/2024 as 2 January.
    timezone : str | None, default None
        Zone of times that carry none, such as Europe/Paris.
    time_format : str | None, default None
        How times are written: excel, elapsed, or as in %y%m%d%H%M.
    tag : str | None, default None
        Tag-and-value tables: the column that names the signal.
    value : str | None, default None
        Tag-and-value tables: the column that holds the reading.
    tag_within : str | float | timedelta | None, default None
        Tags that are read this close in time make one row.
    quality : str | None, default None
        Column that says whether a reading is good, or none. Found by its name.
    wide : str | None, default None
        Groups unit and signal split each column's or tag's name.
    join : str | PathLike[str] | Any | None, default None
        Add this table's columns, by time and site.
    join_within : str | float | timedelta | None, default None
        The oldest that a joined row may be.
    missing : str | float | Iterable[str | float] | None, default None
        Values that mean no reading, such as -9999.
    decimal : str | None, default None
        Decimal mark in text: point or comma.
    delimiter : str | None, default None
        What separates cells: one character, tab or space.
    encoding : str | None, default None
        Encoding of text files, such as cp1251.
    header : int | None, default None
        Line that holds the column names; 0 for none.
    sheet : str | None, default None
        Sheet of a workbook.

    Examples
    --------
    >>> chosen = fleetwatch.select(data="engines.parquet", outputs="bearing_1", ignore="bearing_*")
    >>> "oil_temp" in chosen["inputs"]
    True
    >>> tuned = fleetwatch.run("engines.parquet", **chosen["options"])
    """

def simulate(
    fleet: str,
    output: str | PathLike[str],
    *,
    units: int | None = None,
    rows: int | None = None,
    seed: int = 0,
    order: str = 'unit',
    faults: int | None = None,
    noise: str | None = None,
    inputs: int | None = None,
    outputs: int | None = None,
    prior_strength: float | None = None,
    low_share: float | None = None,
    test_rows: int | None = None,
    shift: float | None = None,
    maintenance: int | None = None,
) -> dict[str, Any]:
    """Write one of the papers' fleets, and return its ground truth.

    In the answer, "options" holds keywords for `run`, and "run" the same as a command line.

    Parameters
    ----------
    fleet : str
        aircraft, turbines, assets or vessels.
    output : str | PathLike[str]
        A .parquet or .csv file, else a folder.
    units : int | None, default None
        Size of the fleet. By default 200, 30, 800, 12.
    rows : int | None, default None
        Rows per unit. By default 5000, 100, 100, 4000.
    seed : int, default 0
        The same seed gives the same fleet.
    order : str, default 'unit'
        Unit by unit, or all units mixed by time.
    faults : int | None, default None
        Aircraft, vessels: faulty units; 0 for none. By default 6, 4.
    noise : str | None, default None
        Aircraft, vessels: normal, AR(1) at 0.9, or t(4).
    inputs : int | None, default None
        Aircraft: number of inputs. By default 4.
    outputs : int | None, default None
        Aircraft: number of outputs. By default 1.
    prior_strength : float | None, default None
        Turbines: how alike covariances are. By default 2000.
    low_share : float | None, default None
        Assets: the share with five rows. By default 0.2.
    test_rows : int | None, default None
        Assets: add N healthy rows, then N shifted. By default 0.
    shift : float | None, default None
        Assets: the size of that shift. By default 10.
    maintenance : int | None, default None
        Vessels: overhauls per vessel. By default 2.

    Examples
    --------
    >>> truth = fleetwatch.simulate("aircraft", "flights.csv", units=10, rows=200, faults=2)
    >>> truth["rows"], len(truth["faults"])
    (2000, 2)
    """

def update(
    result: str | PathLike[str],
    data: Any,
    *,
    learn: bool = False,
    skip_flagged: bool = False,
    notify: str | Iterable[str] | None = None,
    client: Any = None,
    exclude: str | PathLike[str] | Any | None = None,
    mute: str | PathLike[str] | Any | None = None,
    resets: str | PathLike[str] | Any | None = None,
    rename: str | PathLike[str] | Any | None = None,
    signals: str | PathLike[str] | Any | None = None,
    page_at: str | None = None,
    unit: str | None = None,
    unit_from_path: str | None = None,
    time: str | Sequence[str] | None = None,
    day_first: bool | None = None,
    month_first: bool | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    tag: str | None = None,
    value: str | None = None,
    tag_within: str | float | timedelta | None = None,
    quality: str | None = None,
    wide: str | None = None,
    join: str | PathLike[str] | Any | None = None,
    join_within: str | float | timedelta | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    memory: str | int | None = None,
    workers: int | None = None,
    processes: bool | None = None,
    scheduler: str | None = None,
    tls_ca_file: str | PathLike[str] | None = None,
    tls_cert: str | PathLike[str] | None = None,
    tls_key: str | PathLike[str] | None = None,
    config: str | PathLike[str] | None = None,
) -> Result:
    """Score new rows from the stored state, and add them to the result.

    The options for reading are those of the first input, unless they are given anew. `resets`, `exclude`
    and `mute` add to the result's logs.

    Parameters
    ----------
    result : str | PathLike[str]
        A `Result`, or its folder or URL.
    data : Any
        A path, URL or glob, a list of them, or a pandas, Polars, Arrow or Dask table.
    learn : bool, default False
        Also fold the new rows into the model.
    skip_flagged : bool, default False
        Leave flagged rows out of `learn`.
    notify : str | Iterable[str] | None, default None
        Send what paged to this Apprise URL. May be a list, or given in FLEETWATCH_NOTIFY.
    client : Any, default None
        A `distributed.Client` to run on.
    exclude : str | PathLike[str] | Any | None, default None
        Periods never to learn from: unit, start and end.
    mute : str | PathLike[str] | Any | None, default None
        Periods of planned work, which page nobody: unit, start and end.
    resets : str | PathLike[str] | Any | None, default None
        Maintenance log: unit, time and, if wanted, component.
    rename : str | PathLike[str] | Any | None, default None
        Units and columns that the data calls by another name: from and to.
    signals : str | PathLike[str] | Any | None, default None
        The tag list: each signal's name, component, direction and limits.
    page_at : str | None, default None
        The lowest priority that pages: low, medium or high.
    unit : str | None, default None
        Column that names the unit. Without it, each file is one unit.
    unit_from_path : str | None, default None
        Take the unit from the file's path: the first group.
    time : str | Sequence[str] | None, default None
        Column of times, or DATE,TIME. Without it, rows count up.
    day_first : bool | None, default None
        Read 01/02/2024 as 1 February.
    month_first : bool | None, default None
        Read 01/02/2024 as 2 January.
    timezone : str | None, default None
        Zone of times that carry none, such as Europe/Paris.
    time_format : str | None, default None
        How times are written: excel, elapsed, or as in %y%m%d%H%M.
    tag : str | None, default None
        Tag-and-value tables: the column that names the signal.
    value : str | None, default None
        Tag-and-value tables: the column that holds the reading.
    tag_within : str | float | timedelta | None, default None
        Tags that are read this close in time make one row.
    quality : str | None, default None
        Column that says whether a reading is good, or none. Found by its name.
    wide : str | None, default None
        Groups unit and signal split each column's or tag's name.
    join : str | PathLike[str] | Any | None, default None
        Add this table's columns, by time and site.
    join_within : str | float | timedelta | None, default None
        The oldest that a joined row may be.
    missing : str | float | Iterable[str | float] | None, default None
        Values that mean no reading, such as -9999.
    decimal : str | None, default None
        Decimal mark in text: point or comma.
    delimiter : str | None, default None
        What separates cells: one character, tab or space.
    encoding : str | None, default None
        Encoding of text files, such as cp1251.
    header : int | None, default None
        Line that holds the column names; 0 for none.
    sheet : str | None, default None
        Sheet of a workbook.
    memory : str | int | None, default None
        Peak memory of the run, such as 1GiB; on a cluster, per worker.
    workers : int | None, default None
        Local parallelism. By default, every core.
    processes : bool | None, default None
        Start a local cluster of processes, on loopback.
    scheduler : str | None, default None
        Use this Dask cluster.
    tls_ca_file : str | PathLike[str] | None, default None
        The cluster's certificate authority.
    tls_cert : str | PathLike[str] | None, default None
        This client's certificate.
    tls_key : str | PathLike[str] | None, default None
        This client's key.
    config : str | PathLike[str] | None, default None
        The same options in TOML; those given here win.

    Examples
    --------
    >>> summary = fleetwatch.update("result", latest).summary
    >>> summary["job"]["rows"]["scored"], summary["rows"]["scored"]
    (400, 2400)
    """
