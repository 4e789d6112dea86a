"""Folders whose log says which of their Parquet files count: Delta Lake, Iceberg and Hudi.

Such a folder also holds files that were replaced or never committed, so it is never read as plain Parquet,
however its files are reached: by the folder, by one above or below it, or by a pattern.
"""

import glob
import os
import posixpath
import re
from collections.abc import Collection, Mapping

from fleetwatch.core.errors import InputError
from fleetwatch.sources.finding.files import PARQUET, File, folders_above, is_data, is_hidden, natural
from fleetwatch.sources.finding.storage import ListingEntry, Storage, is_url, locate

_DELTA_LOG = "_delta_log"
_HUDI_LOG = ".hoodie"
_ICEBERG_LOG = r"metadata/v?\d+(?:[-.][^/]*)?\.metadata\.json(?:\.gz)?"
_LOG = re.compile(
    rf"(?P<root>(?:.*?/)??)(?:(?P<Delta>_delta_log/.+)|(?P<Hudi>\.hoodie/.+)|(?P<Iceberg>{_ICEBERG_LOG}))"
)


class Lakes:
    """The tables that were met in one search."""

    def __init__(self) -> None:
        self._kinds: dict[str, str | None] = {}  # by a folder's URL: the kind of table whose root it is
        self._live: dict[str, dict[str, File]] = {}  # by a table's URL: its files, by theirs
        self._roots: dict[str, str | None] = {}  # by a folder's URL: the table that it lies in
        self._removed: set[str] = set()

    @property
    def any_read(self) -> bool:
        return bool(self._live)

    def note(self, storage: Storage, folder: str, names: Collection[str]) -> list[str]:
        """Learn from a folder's whole listing which folders in it are tables, so that none is asked again.

        Returns the start that the names of each table's files have.
        """
        prefix = folder and folder + "/"
        for parent in {name.rpartition("/")[0] for name in names} | {""}:
            for inner in (parent, *folders_above(parent)):
                self._kinds[storage.url((prefix + inner).rstrip("/"))] = None
        logs = filter(None, (_LOG.fullmatch(name) for name in names if "/" in name))
        # A Delta table may keep the other formats' logs too, for their readers. Its own is taken.
        found = sorted({(log["root"], str(log.lastgroup)) for log in logs}, reverse=True)
        for start, kind in found:
            self._kinds[storage.url((prefix + start).rstrip("/"))] = kind
        return sorted({start for start, _ in found}, key=natural)

    def tables_in(self, storage: Storage, folder: str, names: Collection[str]) -> dict[str, list[File]]:
        """The files of each table in a listed folder, by the start that their names have there."""
        starts = [start for start in self.note(storage, folder, names) if not is_hidden(start)]
        roots = {start: posixpath.join(folder, start).rstrip("/") for start in starts}
        return {start: list(self._files(storage, root).values()) for start, root in roots.items()}

    def sift(self, storage: Storage, entries: Mapping[str, ListingEntry]) -> list[File]:
        """The files at these paths, less those that a table's log leaves out."""
        files = []
        for path, entry in entries.items():
            url = storage.url(path)
            if (root := self.root_of(storage, path)) is None:
                files.append(File.at(url, entry))
            elif file := self._files(storage, root).get(url):
                files.append(file)
            else:
                self._removed.add(url)
        return files

    def warnings(self) -> list[str]:
        if not self._removed:
            return []
        return [
            f"{len(self._removed):,} file(s), such as {min(self._removed)}, are not part of their Delta "
            "table as it is now, and were not read."
        ]

    def root_of(self, storage: Storage, path: str) -> str | None:
        """The table that a file lies in. Its files may have any ending or none, but are not text."""
        parent, _, name = path.rpartition("/")
        if is_data(name) and not PARQUET.search(name):
            return None
        if (key := storage.url(parent)) not in self._roots:
            self._roots[key] = self._root_above(storage, path)
        return self._roots[key]

    def _root_above(self, storage: Storage, path: str) -> str | None:
        for folder in folders_above(path):
            url = storage.url(folder)
            if url not in self._kinds:
                self._kinds[url] = _kind_at(storage, folder)
            if self._kinds[url]:
                return folder
        return None

    def _files(self, storage: Storage, root: str) -> dict[str, File]:
        url = storage.url(root)
        if self._kinds[url] != "Delta":
            raise InputError(
                f"{url} is an Apache {self._kinds[url]} table. Only its log says which of its files count, "
                "and that cannot be read here. Export it as Parquet or Delta, or pass it from Python as "
                "an Arrow table."
            )
        if url not in self._live:
            from fleetwatch.sources.finding.delta import live_files

            self._live[url] = {file.location: file for file in live_files(storage, root)}
        return self._live[url]


def review_rewrites(earlier: Collection[str], present: Collection[str]) -> list[str]:
    """Warn of `present` files that a Delta table wrote in place of `earlier` ones, or refuse them.

    This is for rows without times, which are known only by their files.
    """
    new, lakes, tables = set(present) - set(earlier), Lakes(), {}
    if set(earlier) <= set(present):
        return []
    for url in new:
        if is_url(url) or os.path.isfile(url):  # and so not a table in memory, or in an archive
            storage, path = locate(url)
            if (root := lakes.root_of(storage, path)) is not None:
                tables[storage.url(root)] = storage, root
    warnings = []
    for url, (storage, root) in sorted(tables.items()):
        from fleetwatch.sources.finding.delta import rewrites

        changed = [rows for file, rows in rewrites(storage, root, earlier).items() if file in new]
        if not all(changed):
            raise InputError(
                f"The Delta table {url} was compacted. Without --time, its new rows cannot be told from "
                "those that were scored before. Repeat `fleetwatch run` on it with --overwrite."
            )
        if changed:
            warnings.append(
                f"In the Delta table {url}, {len(changed):,} file(s) replace ones that were delivered "
                "before. Without --time, all their rows count as new."
            )
    return warnings


def _kind_at(storage: Storage, folder: str) -> str | None:
    try:
        if storage.entry(f"{folder}/{_DELTA_LOG}") and storage.walk(f"{folder}/{_DELTA_LOG}"):
            return "Delta"
        if storage.entry(f"{folder}/{_HUDI_LOG}"):
            return "Hudi"
        metadata = storage.entry(f"{folder}/metadata")
        if metadata and metadata.is_folder:
            logs = storage.glob(f"{glob.escape(folder)}/metadata/*.metadata.json*")
            return "Iceberg" if any(re.search(f"/{_ICEBERG_LOG}$", path) for path in logs) else None
    except PermissionError:  # access is often given to one folder, and not to those above it
        pass
    return None
