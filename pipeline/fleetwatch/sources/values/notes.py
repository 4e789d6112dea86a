"""Turn the notes that were taken while a table was read into warnings."""

from collections import Counter

from fleetwatch.sources.values import uoms
from fleetwatch.sources.values.quality_codes import BAD_QUALITY

_MISFITS = ("too few cells", "too many cells", "cut-off last line", "not a JSON object")
_UNPLACED = "dropped:no unit or time"


def dropped_lines(notes: Counter[str]) -> dict[str, int]:
    """The lines that gave no row, by reason."""
    return {
        note.removeprefix("dropped:"): n for note, n in notes.items() if n and note.startswith("dropped:")
    }


def misfit_lines(notes: Counter[str]) -> dict[str, int]:
    """The lines that were skipped because they do not fit the table's columns, by reason."""
    return {why: notes[f"dropped:{why}"] for why in _MISFITS if notes[f"dropped:{why}"]}


def review(notes: Counter[str]) -> list[str]:
    """The same for the input and for a joined table. Notes that are no count of rows are taken out."""
    told = uoms.review(notes)
    for note in sorted(note for note in notes if note.startswith(BAD_QUALITY)):
        told.append(
            f"The column {note.removeprefix(BAD_QUALITY)!r} marks {notes.pop(note):,} line(s) as not good, "
            "so their readings count as missing. --quality changes that."
        )
    if count := notes["conflicting"]:
        told.append(
            f"{count:,} conflicting row(s) differ from another row of the same unit and time. "
            "The first of each was kept."
        )
    if misfits := misfit_lines(notes):
        told.append(
            f"{sum(misfits.values()):,} line(s) do not fit the columns, and were skipped: "
            f"{', '.join(misfits)}."
        )
    if count := notes[_UNPLACED]:
        told.append(f"{count:,} row(s) have no unit or no time, and were skipped.")
    return told
