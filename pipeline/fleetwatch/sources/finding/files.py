"""A file of the input, as it was when it was found."""

import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from urllib.parse import unquote

import pyarrow as pa
import xxhash

from fleetwatch.core.errors import FleetwatchError, InputError
from fleetwatch.sources.finding import storage
from fleetwatch.sources.finding.storage import ListingEntry

PARQUET = re.compile(r"\.(parquet|parq|pq)$", re.I)
_OTHER = re.compile(r"\.(csv|tsv|tab|txt|dat|asc|prn|jsonl|ndjson|gz|bz2|zst|zip|xls[xmb]?|ods)$", re.I)
_ENDINGS = re.compile(r"(\.(snappy|zstd|gzip))?(\.[a-z][a-z0-9]{1,6})?(\.(gz|bz2|zst))?$", re.I)


class ChangedError(InputError):
    """The input is no longer what the job began with."""

    @classmethod
    def of(cls, path: str) -> "ChangedError":
        return cls(f"{path} changed while it was being read. Run again once it is complete, or on a copy.")


@dataclass(frozen=True)
class Logged:
    """What the log of a Delta table says of one of its files."""

    stored_names: dict[str, str]  # each column of the table -> its name in the files
    partitions: dict[str, str]
    kept: bytes | None = None  # a bit for each of the first rows, if some are deleted
    kept_rows: int = 0  # how many bits count; later rows are all kept
    # Results remember the `repr` as the file's fingerprint, so these are left out of it.
    types: dict[str, pa.DataType] = field(default_factory=dict, repr=False)
    ids: dict[str, int] = field(default_factory=dict, repr=False)  # if the files' columns go by field id


@dataclass(frozen=True)
class File:
    """A file, a member of a zip archive, a Zarr store, or a table in memory."""

    location: str  # an absolute path, a URL, or the name of a table
    size: int
    fingerprint: str  # changes with the size and the time of change
    entry: ListingEntry | None = None  # of `location`, if that is one file
    member: str | None = None
    is_zarr: bool = False
    logged: Logged | None = field(default=None, compare=False)

    @classmethod
    def at(cls, location: str, entry: ListingEntry) -> "File":
        return cls(location, entry.size, digest(entry.size, entry.stamp), entry)

    @property
    def path(self) -> str:
        return self.location if self.member is None else f"{self.location}/{self.member}"

    @property
    def inner_path(self) -> str:
        """The path without the other links of a chained URL."""
        links = self.path.split("::") if self.is_remote else ()
        return next((link for link in links if "://" in link), self.path).replace(os.sep, "/")

    @property
    def is_remote(self) -> bool:
        return storage.is_url(self.location)

    @property
    def stem(self) -> str:
        name = posixpath.basename(self.inner_path)
        return _ENDINGS.sub("", name, count=1) or name

    @property
    def partitions(self) -> dict[str, str]:
        """The columns that folders named `key=value` give, or a table's log."""
        if self.logged is not None:
            return self.logged.partitions
        folders = self.inner_path.split("/")[:-1] if "=" in self.path else ()
        return {
            unquote(key): "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
            for key, equals, value in (folder.partition("=") for folder in folders)
            if key and equals
        }

    def open(self) -> pa.NativeFile:
        """The bytes at `location`, seekable. What is read counts only after `confirm`."""
        assert self.entry is not None
        if not self.is_remote:
            return pa.OSFile(self.location)
        place, path = storage.locate(self.location)
        return place.open(path, self.entry.size, self.entry.version)

    def confirm(self) -> None:
        """Stop unless all that was read so far came from the file as it was found."""
        if not storage.checks_each_read(self.location) and self._has_changed():
            raise ChangedError.of(self.location)

    @contextmanager
    def reading(self, *errors: type[BaseException]) -> Iterator[None]:
        """As `refusing`. A file that seems damaged because it has changed is said to have changed."""
        try:
            with refusing(self.path, *errors):
                yield
        except InputError as error:
            changed = False
            with suppress(Exception):  # the store may be lost, which `error` says
                changed = not isinstance(error, ChangedError) and self._has_changed()
            if changed:
                raise ChangedError.of(self.location) from error
            raise

    def _has_changed(self) -> bool:
        if self.entry is None:
            return False
        place, path = storage.locate(self.location) if self.is_remote else (storage.Disk(), self.location)
        now = place.entry(path)
        return now is None or (now.size, now.version) != (self.entry.size, self.entry.version)


@contextmanager
def refusing(path: str, *errors: type[BaseException]) -> Iterator[None]:
    """Turn a library's complaint about a file into a message that names the file."""
    try:
        yield
    except (FleetwatchError, MemoryError):
        raise
    except Exception as error:
        # Each storage library has exceptions of its own for credentials and connections.
        remote = storage.is_url(path)
        if not (remote or isinstance(error, (OSError, EOFError, pa.ArrowException, *errors))):
            raise
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        remedy = "its store can be reached, and that it is whole" if remote else "it is whole and readable"
        raise InputError(f"Cannot read {path}: {cause}. Check that {remedy}.") from error


def digest(*facts: object) -> str:
    return xxhash.xxh3_64_hexdigest(repr(facts).encode())


def is_data(name: str) -> bool:
    """Whether a file met in a folder or an archive, named from there, is taken as input."""
    return not is_hidden(name) and bool(PARQUET.search(name) or _OTHER.search(name))


def is_hidden(name: str) -> bool:
    return any(part.startswith((".", "_", "~$")) and "=" not in part for part in name.split("/"))


def natural(name: str) -> list[tuple[str, int, str]]:
    """A sort key that puts part-2 before part-10."""
    runs = re.findall(r"([^0-9]*)([0-9]*)", name)
    return [(text, len(digits.lstrip("0")), digits.lstrip("0")) for text, digits in runs]


def folders_above(path: str) -> list[str]:
    """The folders that hold a path, the nearest first."""
    parts = path.split("/")
    return [folder for end in range(len(parts) - 1, 0, -1) if (folder := "/".join(parts[:end]))]
