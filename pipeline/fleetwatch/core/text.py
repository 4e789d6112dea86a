"""Users' names and text, as messages and titles give them."""

from collections.abc import Sequence
from itertools import takewhile


def some(names: Sequence[str], most: int = 5) -> str:
    """The first few, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def one_line(text: str) -> str:
    """With spaces for control characters, so that it cannot pass for a line of its own."""
    return "".join(character if character.isprintable() else " " for character in text)


def titled(name: str, uom: str | None, brackets: str = "()") -> str:
    """A name with its unit of measurement, unless it ends in that already."""
    if not uom or name.endswith((f"({uom})", f"[{uom}]", f" {uom}")):
        return name
    return f"{name} {brackets[0]}{uom}{brackets[1]}"


def common_start(names: Sequence[str]) -> str:
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in alike)
