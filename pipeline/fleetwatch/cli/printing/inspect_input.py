"""Print the description of an input."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from fleetwatch.cli.common import say
from fleetwatch.cli.printing.choices import choice_lines
from fleetwatch.cli.printing.layout import tabulated
from fleetwatch.core.text import titled

_MOST_COLUMNS = 200
_MOST_UNITS = 12


def show_input(found: dict[str, Any]) -> None:
    _show_files(found["files"])
    clock, guessed = found["clock"], dict.fromkeys(found["guessed"], " (guessed)")
    order = [word.replace("_", " ") for word in ("day_first", "month_first") if clock.get(word)]
    kind = ", ".join([clock["kind"], *filter(None, [clock["zone"]]), *order])
    time = found["time"] and found["time"] + guessed.get("time", "") + f": {kind}" * (clock["kind"] != "row")
    say(
        f"Unit    {found['unit'] or 'named by the file'}{guessed.get('unit', '')}",
        f"Time    {time or 'none: rows count in file order'}",
        f"Rows    {found['rows']:,}" + ("" if found["complete"] else " read, which is not all of them"),
        *(f"        {count:,} unusable: {why}" for why, count in found["dropped"].items()),
    )
    _show_columns(found["columns"])
    _show_units(found["units"], found["unit_count"])
    if found["chosen"]:
        say("", "Without options, `run` would choose", *choice_lines(found["chosen"]))
    for title, lines in (("Warnings", found["warnings"]), ("To settle before a run", found["problems"])):
        if lines:
            say("", title, *(f"  {line}" for line in lines))
    say("", "To change any of that, start from this:", f"  {found['run']}")


def _show_files(files: Sequence[dict[str, Any]]) -> None:
    size = sum(file["size"] for file in files)
    amount = f"{size / 1e6:,.1f} MB" if size >= 1e5 else f"{size:,} bytes"
    say(f"Input   {files[0]['path']}" + f" and {len(files) - 1:,} more" * (len(files) > 1) + f" ({amount})")
    for layout, count in Counter(map(_layout, files)).most_common(5):
        say(f"Format  {layout}" + f" ({count:,} of {len(files):,} files)" * (count < len(files)))


def _layout(file: dict[str, Any]) -> str:
    words = [file[key] for key in ("format", "layout", "compression", "encoding") if file.get(key)]
    words += [f"{key} {file[key]}" for key in ("sheet", "delimiter", "decimal") if key in file]
    if "header" in file:
        words.append(f"names on line {file['header']}" if file["header"] else "no names")
        words.append(f"data from line {file['first_data_line']}")
    return ", ".join(words)


def _show_columns(columns: Sequence[dict[str, Any]]) -> None:
    rows = []
    for column in columns[:_MOST_COLUMNS]:
        name = titled(column["name"], column.get("measure"), "[]")
        figures = ["" if column.get(key) is None else f"{column[key]:.6g}" for key in ("min", "mean", "max")]
        missing = f"{column['missing']:,}" if "missing" in column else ""
        note = column.get("role") or column.get("status", "ok")
        rows.append([name, column["kind"], missing, *figures, "" if note == "ok" else note])
    _table(["Column", "Holds", "Missing", "Min", "Mean", "Max", ""], "<<>>>><", rows, len(columns))


def _show_units(units: Sequence[dict[str, Any]], count: int) -> None:
    worst_first = sorted(units, key=lambda unit: (-unit["repeated_times"], -round(unit["missing_share"], 2)))
    rows = [
        [
            unit["unit"],
            f"{unit['rows']:,}",
            *("" if unit[end] is None else str(unit[end]) for end in ("first", "last")),
            f"{unit['missing_share']:.1%}",
            f"{unit['repeated_times']:,}",
            f"{unit['steps_back']:,}",
        ]
        for unit in worst_first[:_MOST_UNITS]
    ]
    _table(
        ["Unit", "Rows", "First", "Last", "Missing", "Repeated times", "Steps back"], "<>>>>>>", rows, count
    )


def _table(titles: list[str], sides: str, rows: list[list[str]], count: int) -> None:
    say("", *tabulated([titles, *rows], sides))
    if count > len(rows):
        say(f"and {count - len(rows):,} more")
