"""`--wide`: split the names of columns or tags into a unit and a signal."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import WIDE_UNIT, Reading
from fleetwatch.sources import names
from fleetwatch.sources.binding import unit_of
from fleetwatch.sources.tables import Table

Signals = dict[str, dict[str, str]]  # signal -> unit -> the whole name
_EXAMPLE = r"'(?P<unit>INV\d+)_(?P<signal>.+)'"


@dataclass(frozen=True)
class Ownership:
    """With `--unit` or `--unit-from-path` as well, units are parts of what that names, as in car3/cell7."""

    unit_column: str  # of the reshaped table
    owner: str | None  # the stored column that names what the units are parts of
    prefix: str  # that name and a slash, if the file's path gives it

    @classmethod
    def of(cls, table: Table, reading: Reading) -> "Ownership":
        owner = None if reading.unit is None else names.find(reading.unit, table.types, table.file.path)
        prefix = ""
        if reading.unit_from_path is not None:
            prefix = f"{unit_of(table.file, reading.unit_from_path)}/"
        elif owner is None and reading.unit in table.file.partitions:
            prefix = f"{table.file.partitions[str(reading.unit)]}/"
        elif owner is None and reading.unit not in (None, WIDE_UNIT):
            raise names.absent(str(reading.unit), table.types, table.file.path)
        return cls(owner or reading.unit or WIDE_UNIT, owner, prefix)

    def common_columns(self, stored: Iterable[str], signals: Collection[str]) -> dict[str, str]:
        """The stored columns that belong to every unit, by names that no new column has."""
        taken = {*signals, self.unit_column}
        return {f"{name} (all)" if name in taken else name: name for name in stored if name != self.owner}


def split_names_by(text: str, whole_names: Sequence[str], path: str) -> Signals:
    """The names that the pattern matches whole or, if there are none, those in which it is found.

    Case is ignored wherever that leaves each name a unit and signal of its own.
    """
    pairs = {match.string: (match["unit"].strip(), _signal(match)) for match in _matches(text, whole_names)}
    seen: dict[tuple[str, str], str] = {}
    for name, (unit, signal) in pairs.items():
        if (other := seen.setdefault((unit, signal), name)) != name:
            raise InputError(
                f"--wide takes both {other!r} and {name!r} of {path} for the signal {signal!r} of "
                f"unit {unit!r}. Make its groups tell them apart."
            )
    usual_unit = _usual_spellings([(unit, names.fold(signal)) for unit, signal in pairs.values()])
    usual_signal = _usual_spellings([(signal, usual_unit[unit]) for unit, signal in pairs.values()])
    signals: Signals = {}
    for name, (unit, signal) in pairs.items():
        signals.setdefault(usual_signal[signal], {})[usual_unit[unit]] = name
    return signals


def _matches(text: str, whole_names: Sequence[str]) -> list[re.Match[str]]:
    exact, caseless = _compile(text), _compile(text, re.IGNORECASE)
    for find, find_caseless in ((exact.fullmatch, caseless.fullmatch), (exact.search, caseless.search)):
        if found := {match.string: match for match in map(find, whole_names) if match and _unit(match)}:
            # Case may be what the pattern goes by. So it is ignored only for units that are known.
            known = {_unit(match) for match in found.values()}
            others = (found.get(name) or find_caseless(name) for name in whole_names)
            return [match for match in others if match and _unit(match) in known]
    return [match for match in map(caseless.fullmatch, whole_names) if match and _unit(match)]


def _unit(match: re.Match[str]) -> str:
    return names.fold(match["unit"] or "")


def _usual_spellings(pairs: Sequence[tuple[str, str]]) -> dict[str, str]:
    """For the first word of each pair, its commonest spelling. Spellings stay apart if they are met with the
    same second word, as `p` and `P` may be two signals of one unit."""
    usual: dict[str, str] = {}
    for word, _ in Counter(word for word, _ in pairs).most_common():
        usual.setdefault(names.fold(word), word)
    met: dict[tuple[str, str], str] = {}
    apart = {
        names.fold(word) for word, other in pairs if met.setdefault((names.fold(word), other), word) != word
    }
    return {word: word if names.fold(word) in apart else usual[names.fold(word)] for word, _ in pairs}


def _compile(text: str, flags: int = 0) -> re.Pattern[str]:
    try:
        pattern = re.compile(text, flags)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"--wide is not a regular expression: {error}. Write one like {_EXAMPLE}.") from None
    if "unit" not in pattern.groupindex:
        raise InputError(f"--wide needs a group named unit, as in {_EXAMPLE}.")
    return pattern


def _signal(match: re.Match[str]) -> str:
    """The group `signal`, or else what is left of the name without its unit."""
    if named := (match.groupdict().get("signal") or "").strip():
        return named
    sides = match.string[: match.start("unit")], match.string[match.end("unit") :]
    return " ".join(filter(None, (side.strip(" _-.,:;/#") for side in sides))) or "value"
