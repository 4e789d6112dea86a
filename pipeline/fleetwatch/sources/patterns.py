"""Patterns such as `CHT*` in lists of columns."""

import fnmatch
import re
from collections.abc import Callable, Collection, Mapping, Sequence

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import flag, split_names
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.terms import parse_term
from fleetwatch.sources import names
from fleetwatch.sources.tables import Kind
from fleetwatch.sources.values.quality_codes import QualityRule

_WILDCARDS = re.compile(r"[*?]|\[.+\]")
_CALL = re.compile(r"([a-z]+\(\s*+)([^,]+?)(\s*+(?:,.*)?\))")  # smooth(CHT*, 2h)


def expand_patterns(
    lists: Mapping[str, Sequence[str]],
    columns: Callable[[], Mapping[str, Kind]],
    taken: Collection[str],
    kinds: Collection[str] = ("number",),
) -> dict[str, tuple[str, ...]]:
    """`lists`, by option, with each pattern replaced by the columns that it matches, in the input's order.

    A pattern passes over the columns that are `taken`, are not of these `kinds`, or are named in full. A
    column that two patterns match goes to the narrower. `columns` is asked only if there may be a pattern.
    """
    items = [(option, item) for option, listed in lists.items() for item in listed]
    if not any(_WILDCARDS.search(item) for _, item in items):
        return {option: tuple(listed) for option, listed in lists.items()}
    known = columns()
    patterns = [(option, item) for option, item in items if _is_pattern(item, known)]
    busy = {names.fold(name) for name in (*taken, *(item for _, item in items))}
    matches = {pattern: _matches(pattern[1], known, kinds) for pattern in patterns}
    for (option, item), found in sorted(matches.items(), key=lambda pair: len(pair[1])):
        free = [name for name in found if names.fold(name) not in busy]
        if not free:
            why = "only columns that have another part" if found else f"none of {names.listing(known)}"
            raise InputError(f"{item!r} in {flag(option)} matches {why}. Change the pattern.")
        busy.update(map(names.fold, free))
        matches[option, item] = free
    return {
        option: tuple(name for item in listed for name in matches.get((option, item), [item]))
        for option, listed in lists.items()
    }


def key_columns(reading: Reading) -> list[str]:
    """The columns that say which unit, time and signal a value belongs to, and whether it is good."""
    keys = (reading.unit_column, reading.time, *split_names(reading.time or ""), reading.tag, reading.value)
    quality = QualityRule.parse(reading.quality)
    return [name for name in (*keys, quality and quality.column) if name]


def _is_pattern(item: str, known: Mapping[str, Kind]) -> bool:
    """Not if a column has that very name, or it is a term such as `speed*load`."""
    if not _WILDCARDS.search(item) or names.find(item, known, "the input"):
        return False
    try:
        found = [names.find(factor.column, known, "the input") for factor in parse_term(item)]
    except InputError:
        return bool(_matches(item, known, ("number", "text"))) or "^" not in item
    # A product with one misspelt factor, or a misspelt `power [kW]`, is better told that it names no column.
    misspelt = any(found) or not set(item) & set("*?")
    return not all(found) and (not misspelt or bool(_matches(item, known, ("number", "text"))))


def _matches(item: str, known: Mapping[str, Kind], kinds: Collection[str]) -> list[str]:
    """Brackets are first taken as part of a name, as in `* [kW]`, and then as a choice, as in `CHT[12]`."""
    usable = [name for name, kind in known.items() if kind in kinds]
    for pattern in (item.replace("[", "[[]"), item):
        if found := [name for name in usable if fnmatch.fnmatchcase(names.fold(name), names.fold(pattern))]:
            return found
    if call := _CALL.fullmatch(item):
        inner = _matches(call[2], known, ("number", "text") if "category" in call[1] else kinds)
        return [
            f"{call[1]}`{name}`{call[3]}" if set(name) & set("*^,") else f"{call[1]}{name}{call[3]}"
            for name in inner
        ]
    return []
