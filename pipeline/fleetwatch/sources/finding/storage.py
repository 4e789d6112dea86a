"""Where files lie: the local disk, or whatever fsspec reaches. Nothing here is answered from a cache."""

import glob
import os
import stat
import uuid
import weakref
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple, Protocol

import pyarrow as pa

from fleetwatch.core.errors import InputError
from fleetwatch.sources import limits

# What stores call the fact that changes with a file's content, the most telling first.
_STAMPS = ("ETag", "etag", "CRC", "mtime", "LastModified", "last_modified", "updated", "modify", "created")
_READ_AHEAD = 1 << 20
_ATTEMPTS = 3  # at a download that breaks off


class ListingEntry(NamedTuple):
    """What a listing says of a path."""

    size: int
    stamp: str  # the time of change, or the store's checksum. Results remember it.
    version: str  # also changes when a file is replaced by one of the same size and time
    is_folder: bool = False


class Storage(Protocol):
    def url(self, path: str) -> str:
        """The path as any process can open it."""

    def entry(self, path: str) -> ListingEntry | None: ...

    def glob(self, pattern: str) -> dict[str, ListingEntry]: ...

    def walk(self, folder: str) -> dict[str, ListingEntry]:
        """All the files below a folder, named from there."""

    def open(self, path: str, size: int, version: str) -> pa.NativeFile: ...


def is_url(path: str) -> bool:
    return "://" in path and not path.startswith("file://")


def checks_each_read(location: str) -> bool:
    """Whether what `open` gives fails by itself once the file has changed."""
    return location.startswith(("s3://", "s3a://"))


def locate(given: str) -> tuple[Storage, str]:
    """The storage that a path or URL names, and the path within it."""
    if not is_url(given):
        return Disk(), _absolute(given)
    import fsspec

    # In a chain such as zip://a.parquet::a.zip, the last link may be a local path.
    *outer, last = given.split("::")
    links = [*outer, last if "://" in last else "file://" + _absolute(last)]
    try:
        system, path = fsspec.url_to_fs("::".join(links))
    except (ImportError, ValueError) as error:
        remedy = "Install fleetwatch[s3]" if "s3://" in given else "Install its fsspec driver"
        raise InputError(f"Cannot open {given}: {error}. {remedy}, or check the address.") from None
    return (_S3 if checks_each_read(given) else Remote)(system, links), path


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(path.removeprefix("file://"))).replace(os.sep, "/")


class Disk:
    """Local paths. It follows links, and saves importing fsspec."""

    def url(self, path: str) -> str:
        return path

    def entry(self, path: str) -> ListingEntry | None:
        try:
            facts = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        if not (stat.S_ISDIR(facts.st_mode) or stat.S_ISREG(facts.st_mode)):
            raise InputError(f"{path} is a pipe or a device, which cannot be read twice. Save it to a file.")
        return _local_entry(facts)

    def glob(self, pattern: str) -> dict[str, ListingEntry]:
        paths = (path.replace(os.sep, "/") for path in glob.glob(pattern, recursive=True))
        return {path: _local_entry(os.stat(path)) for path in paths if _is_file_or_folder(path)}

    def walk(self, folder: str) -> dict[str, ListingEntry]:
        found, seen, waiting = {}, set(), [""]
        while waiting:
            prefix = waiting.pop()
            if (real := os.path.realpath(f"{folder}/{prefix}")) in seen:
                continue
            seen.add(real)
            with os.scandir(f"{folder}/{prefix}") as children:
                for child in children:
                    if child.is_dir():
                        waiting.append(f"{prefix}{child.name}/")
                    elif child.is_file():
                        found[prefix + child.name] = _local_entry(child.stat())
        return found

    def open(self, path: str, size: int, version: str) -> pa.NativeFile:
        return pa.OSFile(path)


def _is_file_or_folder(path: str) -> bool:
    return os.path.isfile(path) or os.path.isdir(path)


def _local_entry(facts: os.stat_result) -> ListingEntry:
    version = f"{facts.st_mtime_ns} {facts.st_ctime_ns}"
    return ListingEntry(facts.st_size, str(facts.st_mtime_ns), version, stat.S_ISDIR(facts.st_mode))


class Remote:
    """A file system of fsspec, reached through the `links` of a URL."""

    def __init__(self, system: Any, links: list[str]) -> None:
        self.system, self._links = system, links

    def url(self, path: str) -> str:
        if len(self._links) == 1:
            return str(self.system.unstrip_protocol(path))
        links = list(self._links)
        place = next(place for place, link in enumerate(links) if "://" in link)
        links[place] = f"{links[place].partition('://')[0]}://{path}"
        return "::".join(links)

    def entry(self, path: str) -> ListingEntry | None:
        self.system.invalidate_cache()
        try:
            return _remote_entry(self.system.info(path))
        except FileNotFoundError:
            return None

    def glob(self, pattern: str) -> dict[str, ListingEntry]:
        self.system.invalidate_cache()
        return _without_markers(self.system.glob(pattern, detail=True))

    def walk(self, folder: str) -> dict[str, ListingEntry]:
        self.system.invalidate_cache()
        prefix = folder and folder + "/"
        found = _without_markers(self.system.find(folder, detail=True))
        return {
            path.removeprefix(prefix): entry
            for path, entry in found.items()
            if path.startswith(prefix) and not entry.is_folder
        }

    def open(self, path: str, size: int, version: str) -> pa.NativeFile:
        if self.system.protocol == "zip":
            limits.check_expansion(self.url(path), self.system.info(path)["compress_size"], size)
        stream = self.system.open(path, "rb", block_size=_READ_AHEAD)
        weakref.finalize(stream, id, self.system)  # keeps it: an archive closes its members when it goes
        return pa.PythonFile(stream, mode="r")


class _S3(Remote):
    """The listing gave the size, and each answer names its version, so a read takes no other request."""

    def open(self, path: str, size: int, version: str) -> pa.NativeFile:
        from fsspec.spec import AbstractBufferedFile

        if size <= _READ_AHEAD:
            return pa.BufferReader(self._download(path, version, 0, size))
        download = self._download

        class Ranges(AbstractBufferedFile):  # type: ignore[misc]
            def _fetch_range(self, start: int, end: int) -> bytes:
                return download(path, version, start, min(end, size))

        return pa.PythonFile(Ranges(self.system, path, block_size=_READ_AHEAD, size=size), mode="r")

    def _download(self, path: str, version: str, start: int, end: int) -> bytes:
        from fsspec.asyn import sync

        if start >= end:
            return b""
        bucket, key, version_id = self.system.split_path(path)
        request = {"Bucket": bucket, "Key": key, "Range": f"bytes={start}-{end - 1}", **self.system.req_kw}
        request |= {"VersionId": version_id} if version_id else {}
        for _ in range(_ATTEMPTS):
            answer = self.system.call_s3("get_object", **request)
            try:
                if answer.get("ETag", "").strip('"') != version:
                    raise OSError("the store gave another version than it listed")
                with suppress(Exception):  # each HTTP library has its own
                    return bytes(sync(self.system.loop, answer["Body"].read))
            finally:
                self.system.loop.call_soon_threadsafe(answer["Body"].close)
        raise ConnectionError("the download broke off")


def _remote_entry(info: Any) -> ListingEntry:
    stamp = next((info[key] for key in _STAMPS if info.get(key)), "")
    # One store gives a time as a number in listings, and as a date for a single file.
    version = stamp.timestamp() if isinstance(stamp, datetime) else stamp
    return ListingEntry(
        info["size"] or 0,
        str(stamp or uuid.uuid4()),  # without a stamp, a file is never taken for one that was seen before
        str(version).strip('"'),
        info["type"] == "directory",
    )


def _without_markers(listed: Any) -> dict[str, ListingEntry]:
    """Consoles and Hadoop mark a folder with an empty object: `a/`, `a_$folder$`, or `a` beside `a/b`."""
    parents = {path.rpartition("/")[0] for path in listed}
    entries = {path: _remote_entry(info) for path, info in listed.items()}
    return {
        path: entry
        for path, entry in entries.items()
        if entry.size or entry.is_folder or not (path.endswith(("/", "_$folder$")) or path in parents)
    }
