"""Describe an input or a result."""

import os
from typing import Any

from fleetwatch.core.errors import InputError
from fleetwatch.store.folder import Folder
from fleetwatch.store.migration import what_a_new_run_adds
from fleetwatch.store.stored import Stored, read_manifest
from fleetwatch.store.writing import MARKER


def inspect(data: Any, *, verify: bool = False, **options: Any) -> dict[str, Any]:
    """Describe an input or a result.

    For an input, that is its columns, units and quality, and a `run` line. For a result, it is the summary,
    the settings, and under "faults" the parts that are missing or damaged.

    Examples
    --------
    >>> fleetwatch.inspect("engines.parquet")["kind"]
    'input'
    >>> fleetwatch.inspect("result", verify=True)["faults"]
    []
    """
    only = data[0] if isinstance(data, list | tuple) and len(data) == 1 else data
    if not (isinstance(only, str | os.PathLike) and _is_result(only)):
        from fleetwatch.jobs.inputs.inspect_input import inspect_input

        if verify:
            raise InputError(
                "--verify checks a result, and this is not one. Leave it out to inspect an input."
            )
        return {"kind": "input", **inspect_input(data, **options)}
    stored = Stored.open(only)
    faults = stored.faults(thorough=verify)
    manifest = stored.manifest
    return {
        "kind": "result",
        "format": manifest["format"],
        "fleetwatch": manifest["fleetwatch"],
        "written": manifest["written"],
        "reading": manifest["reading"],
        "settings": manifest["settings"],
        "tables": {name: sum(part["rows"] for part in parts) for name, parts in manifest["tables"].items()},
        "input_files": sum(entry.get("files", 1) for entry in manifest["inputs"]),
        "summary": {"path": stored.folder.url, **manifest["summary"]},
        "upgrade": what_a_new_run_adds(manifest),
        "verified": verify,
        "faults": faults,
    }


def _is_result(path: str | os.PathLike[str]) -> bool:
    if set(os.fspath(path)) & set("*?"):
        return False
    folder = Folder.at(path)
    with folder.reaching():
        return folder.size(MARKER) is not None or read_manifest(folder) is not None
