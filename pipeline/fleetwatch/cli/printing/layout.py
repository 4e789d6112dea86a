"""Lines, lists and tables for a terminal."""

import re
import textwrap
from collections.abc import Iterator, Sequence

from fleetwatch.cli.common import plain

WIDTH = 100  # columns of the closing summary
_WIDEST_COLUMN = 40  # a longer cell does not widen its column for the other rows


def wrapped(line: str, indent: int) -> list[str]:
    """In lines that fit the summary's width. A word is never broken, so that names can be copied."""
    joined = re.sub(r"(?<=\d) (?=°|\d\d:\d\d)", "\0", plain(line))  # "81 °C", and a date with its time
    lines = textwrap.wrap(
        joined, WIDTH, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
    return [each.replace("\0", " ") for each in lines]


def listed(title: str, lines: Sequence[str], most: int) -> Iterator[str]:
    """The first lines under a title that counts them all. Nothing if there are none."""
    if lines:
        yield from ("", f"{title} ({len(lines):,})")
        for line in lines[:most]:
            yield from wrapped(f"  {line}", 4)
        if len(lines) > most:
            yield f"  and {len(lines) - most:,} more; --json lists them all"


def tabulated(rows: Sequence[Sequence[str]], sides: str) -> Iterator[str]:
    """`sides` has a < or a > for each column, to align it on the left or on the right."""
    lines = [[plain(cell) for cell in row] for row in rows]
    widths = [min(_WIDEST_COLUMN, max(map(len, column))) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(line, sides, widths, strict=True))
        yield "  ".join(cells).rstrip()
