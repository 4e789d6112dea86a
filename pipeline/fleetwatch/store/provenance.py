"""The files that a result was made from, which no command may replace.

The manifest's `inputs` name most of them. The logs, and the files of a delivery that has one entry for many,
are in a part of their own, so that the manifest stays small.
"""

import gzip
import json
import os
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from fleetwatch.core.errors import InputError
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.manifest import listed_parts
from fleetwatch.store.stored import Stored


def add_paths(folder: Folder, parts: list[Part], paths: Collection[str]) -> list[Part]:
    """The part that lists these paths as well as those in `parts`."""
    if not paths:
        return parts
    known = read_paths(folder, parts)
    if known.issuperset(paths):
        return parts
    return write_list(folder, "paths", sorted(known.union(paths)))


def read_paths(folder: Folder, parts: list[Part]) -> set[str]:
    return set(read_list(folder, parts))


def write_list(folder: Folder, kind: str, entries: list[Any]) -> list[Part]:
    """A kind of state that is a list, as compressed JSON."""
    with folder.create(f"state/{kind}", ".gz") as sink:
        sink.write(gzip.compress(json.dumps(entries).encode(), compresslevel=1))
    return [sink.part()]


def read_list(folder: Folder, parts: list[Part]) -> list[Any]:
    return [entry for part in parts for entry in json.loads(gzip.decompress(folder.load(part)))]


def files_of(stored: Stored) -> Iterator[str]:
    """What the result consists of, and what it was made from."""
    manifest = stored.manifest
    yield from (f"{stored.folder.url}/{part['path']}" for part in listed_parts(manifest))
    yield from (file["path"] for file in manifest["inputs"])
    yield from filter(None, (stored.settings.resets, stored.settings.exclude))  # all that format 1 knows
    yield from read_paths(stored.folder, manifest["state"].get("paths", []))


def absolute(path: str | os.PathLike[str]) -> str:
    """The same file from any working directory."""
    path = os.fspath(path).removeprefix("file://")
    return path if "://" in path else os.path.abspath(os.path.expanduser(path))


def is_same_folder(first: Folder, second: Folder) -> bool:
    """Under any of their names."""
    return os.path.realpath(first.url) == os.path.realpath(second.url)


def refuse_replacing(output: str | os.PathLike[str], needed: Iterable[str]) -> None:
    """Refuse an `output` that is one of the `needed` files, under any of its names."""
    target = absolute(output)
    if "://" not in target and not os.path.exists(target):
        return
    for path in needed:
        if _same(target, absolute(path)):
            raise InputError(
                f"Writing {os.fspath(output)} would replace {path}, which is an input, a log or a part of "
                "the result. Choose another name."
            )


def _same(first: str, second: str) -> bool:
    if "://" in first or "://" in second:  # a store may go by several schemes, such as s3 and s3a
        return first.partition("://")[2] == second.partition("://")[2]
    return os.path.exists(second) and os.path.samefile(first, second)
