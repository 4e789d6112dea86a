"""Match the names that users type to those that files hold."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from fleetwatch.core.errors import InputError, suggest

_WITHOUT_WIDTH = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
_UNSEEN = dict.fromkeys(map(ord, _WITHOUT_WIDTH))
ANY_SPACE = rf"[\s\p{{Z}}{_WITHOUT_WIDTH}]"  # as Arrow's patterns write it


def fold(name: str) -> str:
    """A name without its case and stray spaces, of whatever kind."""
    return " ".join(unicodedata.normalize("NFKC", name).translate(_UNSEEN).casefold().split())


def find(name: str, among: Collection[str], path: str) -> str | None:
    """The column that `name` means: spelled exactly so, or else the only one that folds to it."""
    if name in among:
        return name
    folded = fold(name)
    found = [other for other in among if fold(other) == folded]
    if len(found) > 1:
        raise InputError(f"{name!r} could be {listing(found)} in {path}. Spell it exactly as the file does.")
    return found[0] if found else None


def require(name: str, among: Collection[str], path: str, what: str = "column") -> str:
    """As `find`, for one that has to be there."""
    if (found := find(name, among, path)) is None:
        raise absent(name, among, path, what)
    return found


def absent(name: str, among: Collection[str], path: str, what: str = "column") -> InputError:
    whole = [other for other in among if "," in other and fold(name) in map(fold, other.split(","))]
    if whole:
        return InputError(
            f"{path} has no {what} {name!r}, but it has {whole[0]!r}. In a list, put double quotes around "
            f"a name that holds a comma, as in --outputs '\"{whole[0]}\"'."
        )
    hint = suggest(name, among) or f" Its {what}s are {listing(among)}."
    return InputError(f"{path} has no {what} {name!r}.{hint}")


def listing(names: Collection[str], most: int = 12) -> str:
    shown = ", ".join(repr(name[:80]) for name, _ in zip(names, range(most), strict=False))
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def distinct(names: Sequence[str]) -> list[str]:
    """Call an unnamed column c1, c2, ... by its place, and each of a repeated name `name (c3)`."""
    places = defaultdict(list)
    for place, name in enumerate(names, 1):
        places[name].append(place)
    result = []
    for place, name in enumerate(names, 1):
        own = name if name and len(places[name]) == 1 else f"{name} (c{place})" if name else f"c{place}"
        while own != name and own in places:
            own += "_"
        result.append(own)
    return result


def lookalikes(units: Iterable[str]) -> list[str]:
    """A warning, if any, about unit ids that differ only by case or spaces."""
    groups = defaultdict(set)
    for unit in units:
        groups["".join(unit.translate(_UNSEEN).casefold().split())].add(unit)
    alike = [" and ".join(map(repr, sorted(group))) for group in groups.values() if len(group) > 1]
    if not alike:
        return []
    more = f" (and {len(alike) - 3:,} more groups)" if len(alike) > 3 else ""
    return [f"Unit ids that differ only by case or spaces are separate units: {'; '.join(alike[:3])}{more}."]
