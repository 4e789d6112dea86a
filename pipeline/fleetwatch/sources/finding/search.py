"""Find the files that paths, folders, globs and URLs name."""

import glob
import posixpath
import re
from collections.abc import Mapping, Sequence

from fleetwatch.core.errors import InputError
from fleetwatch.sources.finding.files import (
    PARQUET,
    File,
    digest,
    folders_above,
    is_data,
    is_hidden,
    natural,
    refusing,
)
from fleetwatch.sources.finding.lakes import Lakes
from fleetwatch.sources.finding.storage import ListingEntry, Storage, is_url, locate
from fleetwatch.sources.names import listing

_ZARR_MARKS = ("zarr.json", ".zgroup")
_RESULT_MARK = ".fleetwatch"
_FOLDER = ListingEntry(0, "", "", is_folder=True)


def find_files(inputs: Sequence[str], warnings: list[str]) -> list[File]:
    """Every file named, once each: inputs in the order given, and each one's files in natural order."""
    found: dict[str, File] = {}
    lakes = Lakes()
    for given in inputs:
        if not given:
            raise InputError("An input path is empty. Name a file, a folder or a pattern.")
        with refusing(given, ValueError):
            for file in _FileSearch(given, lakes, warnings).files():
                found.setdefault(file.location, file)
    warnings += lakes.warnings()
    if inputs and not found:
        raise InputError(f"{inputs[0]} holds no file that is part of its Delta table. Name one with rows.")
    return list(found.values())


def _store_fingerprint(inside: Mapping[str, ListingEntry], store: str) -> str:
    """Of a Zarr store, from its files. `store` is its name in the folder that was given."""
    prefix = store and store + "/"
    return digest(sorted((prefix + name, (entry.size, entry.stamp)) for name, entry in inside.items()))


class _FileSearch:
    """For the files of one input."""

    def __init__(self, given: str, lakes: Lakes, warnings: list[str]) -> None:
        self.given, self.lakes, self.warnings = given, lakes, warnings
        self.storage: Storage
        self.storage, self.path = locate(given)

    def files(self) -> list[File]:
        matches = self._matches()
        if not matches:
            raise InputError(f"Nothing is at {self.given}. Check the path.")
        files: list[File] = []
        for path, entry in matches.items():
            if not entry.is_folder:
                files += self.lakes.sift(self.storage, {path: entry})
            elif (entries := self.storage.walk(path.rstrip("/"))) or len(matches) == 1:
                files += self._folder(path.rstrip("/"), entries)
        if not files and not self.lakes.any_read:
            raise self._no_data(self.given)
        return files

    def _matches(self) -> dict[str, ListingEntry]:
        """A name that exists is no pattern, whatever signs it holds. Nor is a folder that exists."""
        path = self.path
        entry = self.storage.entry(path) if path else _FOLDER
        if entry is not None:
            if not (entry.is_folder or entry.size or self.storage.url(path) == path):
                # In a store, an empty object may mark a folder.
                entry = entry._replace(is_folder=bool(self.storage.walk(path)))
            return {path: entry}
        if not glob.has_magic(path):
            return {}
        fixed = posixpath.dirname(path)
        while glob.has_magic(fixed) and self.storage.entry(fixed) is None:
            fixed = posixpath.dirname(fixed)
        pattern = glob.escape(fixed) + path[len(fixed) :]
        if is_url(self.given) and posixpath.dirname(path) != fixed:
            found = self._in_one_listing(fixed, pattern)
        else:
            found = self.storage.glob(pattern)
        paths = sorted(found, key=natural)
        # What a wildcard matches passes over hidden and bookkeeping files, as a folder does.
        visible = [match for match in paths if not is_hidden(match[len(fixed) :])]
        return {match: found[match] for match in visible or paths}

    def _in_one_listing(self, folder: str, pattern: str) -> dict[str, ListingEntry]:
        """A store lists a thousand files in one request, and would take several for each folder."""
        from fsspec.utils import glob_translate

        entries = self.storage.walk(folder)
        self.lakes.note(self.storage, folder, entries)
        found = {posixpath.join(folder, name): entry for name, entry in entries.items()}
        found |= {above: _FOLDER for path in found for above in folders_above(path)}
        matches = re.compile(glob_translate(pattern)).match
        return {path: entry for path, entry in found.items() if matches(path)}

    def _folder(self, folder: str, entries: dict[str, ListingEntry]) -> list[File]:
        """Its Zarr stores, else its Parquet files, else its text and workbooks. Results are passed over."""
        results = tuple(
            name.removesuffix(_RESULT_MARK) for name in entries if name.endswith("/" + _RESULT_MARK)
        )
        entries = {name: entry for name, entry in entries.items() if not name.startswith(results)}
        marked = {posixpath.dirname(name) for name in entries if name.rpartition("/")[2] in _ZARR_MARKS}
        stores = [
            name
            for name in marked
            if not is_hidden(name) and not (name and posixpath.dirname(name) in marked)
        ]
        inside = tuple(store and store + "/" for store in marked)
        visible = [name for name in entries if not is_hidden(name) and not name.startswith(inside)]
        tables = self.lakes.tables_in(self.storage, folder, entries)
        visible = sorted((name for name in visible if not name.startswith(tuple(tables))), key=natural)
        names = [] if stores else list(filter(PARQUET.search, visible))
        if not (names or stores or tables):
            names = list(filter(is_data, visible))
            names = names or [n for n in visible if self.lakes.root_of(self.storage, f"{folder}/{n}")]
            if not names:
                raise self._no_data(self.storage.url(folder))
        if others := sorted(set(visible) - set(names)):
            self.warnings.append(
                f"Not read in {self.storage.url(folder)}: {listing(others, 3)}. Name them to read them."
            )
        files = [self._store(folder, store, entries) for store in sorted(stores, key=natural)]
        files += [file for table in tables.values() for file in table]
        prefix = folder and folder + "/"
        return files + self.lakes.sift(self.storage, {prefix + name: entries[name] for name in names})

    def _store(self, folder: str, store: str, entries: dict[str, ListingEntry]) -> File:
        prefix = store and store + "/"
        inside = {
            name.removeprefix(prefix): entry for name, entry in entries.items() if name.startswith(prefix)
        }
        size = sum(entry.size for entry in inside.values())
        location = self.storage.url(posixpath.join(folder, store).rstrip("/"))
        return File(location, size, _store_fingerprint(inside, store), is_zarr=True)

    def _no_data(self, folder: str) -> InputError:
        return InputError(
            f"{folder} holds no Parquet, Zarr, text or workbook files. "
            "Name the files themselves if they have unusual endings."
        )
