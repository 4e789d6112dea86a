"""Times that are counted from a start: elapsed times, and Excel's serial dates."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core import columns
from fleetwatch.core.arrays import Floats
from fleetwatch.sources.values import cells, time_text
from fleetwatch.sources.values.numbers import Numbers

EXCEL = "excel"
ELAPSED = "elapsed"
DAY_SECONDS = 86_400

_SECONDS = {"d": DAY_SECONDS, "h": 3600, "m": 60, "s": 1}
_FRACTION = r"(?:[.,]\d{1,12})"
_MINUTES_SECONDS = rf":(?P<m>[0-5]?\d):(?P<s>[0-5]?\d{_FRACTION}?)"
_USUAL = (
    rf"(?P<sign>-?)(?P<h>\d{{1,9}}){_MINUTES_SECONDS}",
    rf"(?P<d>\d{{1,6}})(?: ?days?,? |d ?|[.:])(?P<h>[01]?\d|2[0-3]){_MINUTES_SECONDS}",
    r"(?P<d>\d{1,6}) days?",
    rf"(?P<sign>-?)(?P<m>\d{{1,9}}):(?P<s>[0-5]\d{_FRACTION})",  # only seconds have a fraction
    rf"P(?:(?P<d>\d{{1,6}})D)?(?:T(?:(?P<h>\d{{1,9}})H)?(?:(?P<m>\d{{1,9}})M)?(?:(?P<s>\d{{1,12}}{_FRACTION}?)S)?)?",
)
# 12:30 could be either, so those two are read only on request.
ELAPSED_FORMATS = {
    ELAPSED: _USUAL,
    "%H:%M": (r"(?P<sign>-?)(?P<h>\d{1,9}):(?P<m>[0-5]\d)", *_USUAL),
    "%M:%S": (r"(?P<sign>-?)(?P<m>\d{1,9}):(?P<s>[0-5]\d)", *_USUAL),
}
_EXCEL_1970 = 25_569
# From 1 March 1900, before which Excel counts a day that never was, to the year 9999.
_EXCEL_DAYS = (61, 2_958_466)


def elapsed(text: pa.Array, time_format: str = ELAPSED) -> Floats:
    """Seconds, and NaN for a cell that is no elapsed time."""
    text = cells.unwrap(text)
    seconds, left = np.full(len(text), np.nan), cells.matches(text, r"\d")
    for pattern in ELAPSED_FORMATS[time_format]:
        if not left.any():
            break
        fields = pc.extract_regex(cells.select(text, left), f"^{pattern}$")
        rows = np.flatnonzero(left)[cells.present(fields)]
        seconds[rows], left[rows] = _seconds(fields.drop_null()), False
    return seconds


def _seconds(fields: pa.StructArray) -> Floats:
    total, names = np.zeros(len(fields)), [field.name for field in fields.type]
    for name, length in _SECONDS.items():
        if name in names:
            digits = pc.utf8_lpad(pc.replace_substring(fields.field(name), ",", "."), 1, "0")
            total += length * columns.numbers(digits.cast(pa.float64()), np.float64)
    return np.where(cells.matches(fields.field("sign"), "-"), -total, total) if "sign" in names else total


def serial_dates(values: pa.Array, numbers: Numbers, day_first: bool) -> time_text.Stamps:
    """Days since 1900, to the millisecond that Excel keeps. Cells that are written as dates are read too."""
    days, _ = replace(numbers, missing=()).read(values)
    serial = (days >= _EXCEL_DAYS[0]) & (days < _EXCEL_DAYS[1])
    nothing = np.zeros(len(values), bool)
    if cells.is_text(values.type) and not serial.all():
        stamps = time_text.parse(values, day_first)
    else:
        stamps = time_text.Stamps(np.zeros(len(values), np.int64), nothing, nothing, ~np.isnan(days))
    millis = np.round((np.where(serial, days, 0) - _EXCEL_1970) * DAY_SECONDS * 1000).astype(np.int64)
    micros = np.where(serial, millis * 1000, stamps.micros)
    return time_text.Stamps(micros, stamps.known | serial, stamps.zoned, stamps.wrong & ~serial)
