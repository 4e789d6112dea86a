"""Write a result's report again, or for chosen units."""

import os
from collections.abc import Iterable

from fleetwatch.core.errors import InputError
from fleetwatch.jobs.results.result import REPORT, unit_names
from fleetwatch.reporting.page import render
from fleetwatch.store.folder import Folder
from fleetwatch.store.provenance import files_of, refuse_replacing
from fleetwatch.store.stored import Stored


def report(
    result: str | os.PathLike[str],
    *,
    unit: str | Iterable[str] | None = None,
    output: str | os.PathLike[str] | None = None,
) -> str:
    """Write the report of a finished result, and return its path. No input is read.

    The page holds charts for the units that matter most. Name others with `unit`, and it holds theirs too.

    Examples
    --------
    >>> fleetwatch.report("result", unit="vessel-3", output="engines.html").endswith("engines.html")
    True
    """
    stored = Stored.open(result)
    folder, name = (stored.folder, REPORT) if output is None else _destination(os.fspath(output))
    units = unit_names(unit) or None
    page = stored.current(lambda: render(stored, units))
    path = f"{folder.url.rstrip('/')}/{name}"
    if output is not None:
        refuse_replacing(path, files_of(stored))
    try:
        folder.replace(name, page.encode())
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Name another file with -o."
        ) from None
    return path


def _destination(output: str) -> tuple[Folder, str]:
    """Only a page is ever replaced, so that a slip cannot cost a table or an input."""
    parent, name = os.path.split(output)
    if not name or os.path.isdir(output):
        return Folder.at(output), REPORT
    if not name.lower().endswith((".html", ".htm")):
        raise InputError(f"The report is a web page, but -o is {output!r}. Give a name that ends in .html.")
    return Folder.at(parent or "."), name
