"""Read `--direction` and `--least-size`, which give a value to each of some outputs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import TypedDict

from fleetwatch.core.errors import InputError, suggest
from fleetwatch.core.options.parsing import join_names, unquote


class SignalEntry(TypedDict, total=False):
    """What the operator's tag list says of one output."""

    name: str
    component: str
    measure: str
    direction: str
    least_size: float
    min: float
    max: float


SIGNS = {"up": 1.0, "down": -1.0, "both": 0.0}


def directions(
    entries: Sequence[str], outputs: Sequence[str], listed: Mapping[str, SignalEntry]
) -> list[float]:
    """For each output 1 for up, −1 for down, or 0 for both. The option overrides what was `listed`."""
    found = [SIGNS[listed.get(name, {}).get("direction", "both")] for name in outputs]
    for entry, chosen, value in _assignments("--direction", entries, outputs, "up"):
        if value.lower() not in SIGNS:
            raise InputError(
                f"--direction has {entry!r}. Give up, down or both, as in {_example(outputs)}=up."
            )
        for j in chosen:
            found[j] = SIGNS[value.lower()]
    return found


def least_sizes(
    entries: Sequence[str], outputs: Sequence[str], listed: Mapping[str, SignalEntry]
) -> list[float]:
    found = [listed.get(name, {}).get("least_size", 0.0) for name in outputs]
    for entry, chosen, value in _assignments("--least-size", entries, outputs, "3"):
        size = _number(value)
        if not 0 <= size < math.inf:
            raise InputError(
                f"--least-size has {entry!r}. Give a size in the signal's units, as in {_example(outputs)}=3."
            )
        for j in chosen:
            found[j] = size
    return found


def limit_sizes(entries: Sequence[str], outputs: Sequence[str]) -> dict[str, float]:
    """For the outputs that a forecast's --limit names."""
    found: dict[str, float] = {}
    for entry, chosen, value in _assignments("--limit", entries, outputs, "5"):
        size = _number(value)
        if not 0 < abs(size) < math.inf:
            raise InputError(f"--limit has {entry!r}. Give a size other than 0, as in {_example(outputs)}=5.")
        found |= {outputs[j]: size for j in chosen}
    return found


def matching(pattern: str, outputs: Sequence[str]) -> list[int]:
    """The output that is spelled so, or else so in any case, or else those that it matches as a pattern."""
    if pattern in outputs:
        return [outputs.index(pattern)]
    wanted, folded = pattern.strip().casefold(), [output.strip().casefold() for output in outputs]
    exact = [j for j, output in enumerate(folded) if output == wanted]
    return exact or [j for j, output in enumerate(folded) if fnmatchcase(output, wanted)]


def _example(outputs: Sequence[str]) -> str:
    """An output's name as it has to be typed."""
    return join_names(outputs[:1])


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _assignments(
    option: str, entries: Sequence[str], outputs: Sequence[str], example: str
) -> Iterator[tuple[str, list[int], str]]:
    """Each entry, the outputs that it names, and its value. A bare value is for all. Later entries win."""
    for entry in entries:
        name, _, value = entry.rpartition("=")
        chosen = matching(unquote(name) or "*", outputs)
        if not chosen:
            raise InputError(
                f"{option} names {name.strip()!r}, which is not among the outputs.{suggest(name, outputs)} "
                f"Write it as {_example(outputs)}={example}."
            )
        yield entry, chosen, value.strip()
