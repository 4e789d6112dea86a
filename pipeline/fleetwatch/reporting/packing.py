"""Values as the page's scripts read them."""

import base64
import json
import re
import zlib
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Arrays
from fleetwatch.core.clock import Clock
from fleetwatch.reporting.times import as_floats, on_axis

_TIMES = ("last_scored", "first", "last", "baseline_end", "start", "raised", "end", "as_of", "time")
# Control codes, and the marks that break a line or turn the direction of the text around them.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_JSON_ESCAPE = re.compile(r"\\(?:u[0-9a-f]{4}|.)")


def visible(text: str) -> str:
    """Users' text with control characters spelled out, as the command line shows them."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


@cache
def _visible_escape(escape: str) -> str:
    return json.dumps(visible(json.loads(f'"{escape}"')))[1:-1]


def to_json(value: Any) -> str:
    """JSON that cannot end the script element it stands in, and whose text is all `visible`."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return _JSON_ESCAPE.sub(lambda found: _visible_escape(found[0]), text).replace("<", "\\u003c")


def listed(values: Array, digits: int | None = None) -> Any:
    """Nested lists with None for what is not finite, and whole numbers without a point."""
    if values.ndim > 1:
        return [listed(row, digits) for row in values]
    finite = np.isfinite(values)
    numbers = np.where(finite, values, 0.0)
    if (np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all():
        found = numbers.astype(np.int64).tolist()
    else:
        found = numbers.tolist() if digits is None else [float(f"{n:.{digits}g}") for n in numbers.tolist()]
    for i in np.flatnonzero(~finite):
        found[i] = None
    return found


def by_column(table: pa.Table, names: list[str], clock: Clock, digits: int = 4) -> dict[str, list[Any]]:
    found = {}
    for name in names:
        if name in _TIMES:
            found[name] = listed(on_axis(as_floats(table[name]), clock))
        elif pa.types.is_floating(table[name].type):
            found[name] = listed(as_floats(table[name]), digits)
        else:
            found[name] = table[name].to_pylist()
    return found


def coarse(values: Array, bits: int = 12) -> Array:
    """As float32 that keeps only `bits` of its fraction, and so compresses. Twelve keep four digits."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    dropped = np.uint32(23 - bits)
    rounded = (single.view(np.uint32) + np.uint32(1 << (22 - bits))) >> dropped << dropped
    return np.where(np.isfinite(single), rounded.view(np.float32), np.float32(np.nan))


def pack(arrays: Arrays) -> dict[str, Any]:
    """Float arrays as one deflated text. Each is stored byte plane by byte plane, the lowest first."""
    planes = (
        np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1, 1).view(np.uint8).T.tobytes()
        for values in arrays.values()
    )
    return {
        "arrays": [[name, values.itemsize, values.shape] for name, values in arrays.items()],
        "bytes": base64.b64encode(zlib.compress(b"".join(planes), 1)).decode(),
    }
