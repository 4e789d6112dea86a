"""Times that stay numbers, such as `hours` or `months since 2020-01-01`, must all be counted alike."""

from collections.abc import Mapping, Sequence

from fleetwatch.core.errors import InputError
from fleetwatch.sources.binding import Binding
from fleetwatch.sources.tables import Table
from fleetwatch.sources.values import cells
from fleetwatch.sources.zarr.cf_times import same_count

_REMEDY = "Times are not converted. Write them again as timestamps, or all counted in one way."


def time_uom(tables: Sequence[Table], bindings: Sequence[Binding], time: str | None) -> dict[str, str]:
    """What the files say that the column `time` counts, under that name. They must agree."""
    stated: dict[str, str] = {}
    for table, binding in zip(tables, bindings, strict=True):
        for column in binding.time:
            if column in table.uoms and cells.is_number(table.types[column]):
                stated.setdefault(table.uoms[column], table.file.path)
    if time is None or not stated:
        return {}
    (first, path), *others = stated.items()
    for uom, other in others:
        if not same_count(first, uom):
            raise InputError(f"Time is in {first!r} in {path}, but in {uom!r} in {other}. {_REMEDY}")
    return {time: first}


def require_same_count(stored: Mapping[str, str], delivered: dict[str, str], time: str | None) -> None:
    """Hold the time's unit of measurement against that of the result, and take it out of `delivered`."""
    if time in stored and time in delivered and not same_count(stored[time], uom := delivered.pop(time)):
        raise InputError(f"Time is in {uom!r} here, but the result was made from {stored[time]!r}. {_REMEDY}")
