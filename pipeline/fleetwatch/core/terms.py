"""Inputs made from columns: powers, products, categories and smoothed copies."""

import re
from dataclasses import dataclass

from fleetwatch.core.errors import InputError

_MOST_FACTORS = 8
_NAME = r"`[^`]+`|[^`*^]+?"
_FACTOR = re.compile(
    rf"\s*(?:smooth\(\s*(?P<smooth>{_NAME})\s*,\s*(?P<lag>[^,()]+?)\s*\)"
    rf"|category\(\s*(?P<category>{_NAME})\s*\)|(?P<plain>{_NAME}))"
    r"\s*(?:\^\s*(?P<power>[1-9]))?\s*(?:\*(?!\s*$)|$)"
)


@dataclass(frozen=True)
class Factor:
    """A column, a copy of it smoothed with time constant `lag`, or its categories."""

    column: str
    lag: str | None = None
    category: bool = False


def parse_term(text: str) -> tuple[Factor, ...]:
    """The factors whose product is the input `text`."""
    factors: list[Factor] = []
    position = 0
    while position < len(text) or not factors:
        match = _FACTOR.match(text, position) if len(text) <= 1000 else None
        if match is None or len(factors) >= _MOST_FACTORS:
            raise InputError(
                f"Cannot read the input {text[:80]!r}. Write a, a^2, a*b, smooth(a, 2h) or category(a), with "
                f"at most {_MOST_FACTORS} factors, and put `backquotes` around a name that holds * or ^."
            )
        name = (match["smooth"] or match["category"] or match["plain"]).strip("`")
        factors += [Factor(name, match["lag"], match["category"] is not None)] * int(match["power"] or 1)
        position = match.end()
    return tuple(factors)
