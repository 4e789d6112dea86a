"""Tell the logs of stops and messages, which archives hold beside the readings, from those readings."""

from collections import Counter

from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.patterns import key_columns
from fleetwatch.sources.tables import Asked, Table
from fleetwatch.sources.values import cells

_SIGNAL_TABLE = 2  # columns of numbers for each one of text, from which a table holds readings


def without_status_logs(
    tables: list[Table], reading: Reading, asked: Asked, warnings: list[str]
) -> list[Table]:
    """A log is mostly text, and has few of the signals of the files that hold the most numbers."""
    if len({tuple(table.types) for table in tables}) < 2:
        return tables
    keys = set(map(names.fold, key_columns(reading)))
    readings = {names.fold(reading.value)} if reading.value else asked - keys
    weights: Counter[frozenset[str]] = Counter()
    for table in tables:
        numbers = frozenset(_of_kind(table, "number") - (keys - readings))
        if not readings or readings & numbers:
            weights[numbers] += table.file.size * len(numbers) // len(table.types)
    if not weights:
        return tables
    signals = weights.most_common(1)[0][0]

    def is_log(table: Table) -> bool:
        own = set(map(names.fold, table.types))
        if own & readings or 2 * len(own & signals) >= len(signals):
            return False
        numbers, texts = (_of_kind(table, kind) - keys for kind in ("number", "text"))
        return not table.parts or len(numbers) < _SIGNAL_TABLE * len(texts)

    logs = [table.file.path for table in tables if is_log(table)]
    if logs:
        shown = names.listing([path.rpartition("/")[2] for path in logs], 3)
        warnings.append(
            f"Not read, since they look like logs and lack the other files' signals: {shown}. "
            "If one holds conditions, give it with --join."
        )
    return [table for table in tables if not is_log(table)]


def _of_kind(table: Table, wanted: str) -> set[str]:
    """Folded names, as far as the first rows or the types show."""
    if table.untyped:
        return {names.fold(name) for name, kind in table.kinds.items() if kind == wanted}
    is_wanted = cells.is_number if wanted == "number" else cells.is_text
    return {names.fold(name) for name, kind in table.types.items() if is_wanted(kind)}
