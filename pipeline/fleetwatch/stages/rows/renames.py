"""The list of `--rename`: units and columns that the data calls by another name."""

from collections.abc import Callable, Collection
from dataclasses import replace

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.names import fold, listing
from fleetwatch.store.stored import Stored


def with_renames(reading: Reading, source: object, stored: Stored | None, warnings: list[str]) -> Reading:
    """With the file or table `source` added to its renames.

    A `stored` result keeps the names that it has, so for one of those the pair may come in either order.
    """
    if source is None:
        return reading
    pairs, renames = _read_pairs(source, warnings), dict(reading.renamed)
    known = (
        set() if stored is None else {*renames, *_known_names(stored, [n for pair in pairs for n in pair])}
    )
    for old, new in pairs:
        name, lasting = (new, old) if old in known and new not in known else (old, new)
        if _lasting(renames.get, lasting) == _lasting(renames.get, name):
            continue
        if name in renames:
            raise InputError(f"--rename makes {name!r} both {renames[name]!r} and {lasting!r}. Keep one.")
        if stored is not None and lasting not in known:
            warnings.append(f"--rename names {old!r} and {new!r}, and the result has neither.")
        renames[name] = _lasting(renames.get, lasting)
    return replace(reading, renamed=tuple(sorted((name, _lasting(renames.get, name)) for name in renames)))


def _lasting(renamed: Callable[[str], str | None], name: str) -> str:
    while (other := renamed(name)) is not None:
        name = other
    return name


def _known_names(stored: Stored, among: Collection[str]) -> set[str]:
    """Its columns, and those of its units that are `among` these."""
    reading, columns = stored.reading, stored.manifest["columns"]
    units = stored.table("units", list(among), ["unit"])["unit"].to_pylist()
    read = columns.get("read", [*columns["terms"], *columns["outputs"]])
    return {*units, *read, *filter(None, (reading.unit, reading.time))}


def _read_pairs(source: object, warnings: list[str]) -> list[tuple[str, str]]:
    from fleetwatch.sources.logs import read_cells

    columns = read_cells(source, warnings)
    cells = {fold(name): column for name, column in columns.items()}
    if not {"from", "to"} <= cells.keys():
        raise InputError(
            f"The file of --rename needs the columns 'from' and 'to'. It has {listing(columns)}."
        )
    pairs = [pair for pair in zip(cells["from"], cells["to"], strict=True) if any(pair)]
    for old, new in pairs:
        if not (old and new):
            raise InputError(f"In --rename, {old or new!r} has no other name. Fill it in, or remove the row.")
    return pairs
