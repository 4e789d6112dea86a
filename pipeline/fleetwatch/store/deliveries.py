"""Every file of rows that a result has been given, for `reprocess`."""

from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

from fleetwatch.store.provenance import absolute, read_list, read_paths
from fleetwatch.store.stored import Stored

KIND = "deliveries"  # of state


class Delivered(TypedDict):
    path: str  # as the manifest's inputs have it
    fingerprint: str | None  # None where an earlier format kept one for many files
    replaced: bool  # whether other contents were delivered under this path before


def listed(files: Iterable[Mapping[str, Any]]) -> list[Delivered]:
    return [Delivered(path=file["path"], fingerprint=file["fingerprint"], replaced=False) for file in files]


def followed_by(old: list[Delivered], new: list[Delivered], *, timed: bool) -> list[Delivered]:
    """In the order to read them in. Of two rows for one time the first counts, so corrections go first."""
    before, merged = {file["path"]: file for file in old}, dict[str, Delivered]()
    for file in (*new, *old) if timed else (*old, *new):
        merged.setdefault(file["path"], file)
    for file in new:
        was = before.get(file["path"], file)
        merged[file["path"]] = {
            **file,
            "replaced": was["replaced"] or was["fingerprint"] != file["fingerprint"],
        }
    return list(merged.values())


def read_deliveries(stored: Stored) -> list[Delivered]:
    """A result that no update of this format has touched lists its files in the manifest."""
    manifest = stored.manifest
    if parts := manifest["state"].get(KIND):
        return read_list(stored.folder, parts)
    files: list[Delivered] = []
    named = listed(file for file in manifest["inputs"] if "files" not in file)
    if len({file["path"] for file in named}) == len(manifest["inputs"]):
        return named
    for file in named:
        files = followed_by(files, [file], timed=False)
    if bundles := [file["path"] for file in manifest["inputs"] if "files" in file]:
        logs = stored.settings.resets, stored.settings.exclude, *(join["path"] for join in manifest["joins"])
        paths = read_paths(stored.folder, manifest["state"].get("paths", []))
        paths -= {*map(absolute, filter(None, logs)), *(file["path"] for file in named)}
        files += [Delivered(path=path, fingerprint=None, replaced=False) for path in sorted(paths) or bundles]
    return files
