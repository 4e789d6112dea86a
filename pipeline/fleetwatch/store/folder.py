"""A folder on any file system, and the immutable, checksummed files in it."""

import contextlib
import errno
import glob
import json
import os
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO, Any, NotRequired, TypedDict, TypeVar, cast

import fsspec
import numpy as np
import pyarrow as pa
import xxhash

from fleetwatch.core.arrays import Array
from fleetwatch.core.errors import FleetwatchError, InputError, UnreachableError
from fleetwatch.store.naming import new_name
from fleetwatch.store.remote import Guarded

S = TypeVar("S")
T = TypeVar("T")
REQUESTS = 10  # the connections that an S3 client keeps
_SMALL_BYTES = 4 << 20
_CHANGED = "has changed since it was written"


class Part(TypedDict):
    """A file as the manifest lists it."""

    path: str
    bytes: int
    xxh3: str
    rows: NotRequired[int]
    units: NotRequired[list[str]]  # names in order: the lowest and highest in the file, and some between
    times: NotRequired[list[float]]  # lowest and highest
    open: NotRequired[bool]  # holds the open alarms, which the next update replaces
    added: NotRequired[bool]  # by updates, which may merge it with others


def is_small(part: Part) -> bool:
    """Such a part is read whole, and checked, whenever it is opened."""
    return part["bytes"] <= _SMALL_BYTES


class DamagedError(FleetwatchError):
    """A part of a result is missing or is not what was written."""


@dataclass(frozen=True)
class Folder:
    """Pickles as its URL."""

    url: str

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Folder":
        url = os.fspath(location).removeprefix("file://")
        if not url:
            raise InputError("The result's path is empty. Name a folder.")
        folder = cls(url.rstrip("/") if "://" in url else os.path.abspath(os.path.expanduser(url)))
        try:
            folder.locate()
        except (ImportError, ValueError) as error:
            raise InputError(f"Cannot open {url}: {error}. For S3, install the extra `s3`.") from None
        return folder

    @property
    def local(self) -> bool:
        return "://" not in self.url

    def locate(self, name: str = "") -> tuple[Any, str]:
        """The file system, with no stale listings, and the path of `name` in it."""
        if self.local:
            fs, root = fsspec.filesystem("file"), self.url
        else:
            fs, root = fsspec.core.url_to_fs(self.url, use_listings_cache=False)
            fs = Guarded(fs, self.url)
        return fs, f"{root}/{name}" if name else root

    @contextlib.contextmanager
    def reaching(self) -> Iterator[None]:
        """For the first request to a store. If that fails, it was named wrongly and not lost."""
        try:
            yield
        except UnreachableError as error:
            raise InputError(str(error)) from error

    def size(self, name: str) -> int | None:
        try:
            if self.local:
                return os.path.getsize(f"{self.url}/{name}")
            fs, path = self.locate(name)
            return int(fs.size(path))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def names(self) -> list[str]:
        """Every file below the folder."""
        fs, root = self.locate()
        if self.local:
            paths = [f"{parent}/{name}" for parent, _, names in os.walk(root) for name in names]
            return [path[len(root) + 1 :].replace(os.sep, "/") for path in paths]
        return [path[len(root) + 1 :] for path in fs.find(root) if not path.endswith("/")]

    def is_vacant(self) -> bool:
        """Whether nothing is here, or an empty folder. A store's console makes one as an object `name/`."""
        fs, root = self.locate()
        try:
            listed = fs.ls(root, detail=True)
        except (FileNotFoundError, NotADirectoryError):
            return True
        return all(entry["name"] == f"{root}/" for entry in listed)

    def each(self, request: Callable[[S], T], items: Collection[S]) -> list[T]:
        """`request` for each item; many at a time on an object store, where each is a long wait."""
        if self.local:
            return [request(item) for item in items]
        with ThreadPoolExecutor(REQUESTS) as pool:
            return list(pool.map(request, items))

    def read(self, name: str) -> bytes:
        fs, path = self.locate(name)
        return cast(bytes, fs.cat_file(path))

    def read_range(self, name: str, start: int, end: int) -> Array:
        """These bytes of a file, in memory of their own."""
        if self.local:
            return np.fromfile(f"{self.url}/{name}", np.uint8, end - start, offset=start)
        fs, path = self.locate(name)
        return np.frombuffer(bytearray(fs.cat_file(path, start=start, end=end)), np.uint8)

    def read_json(self, name: str) -> Any:
        """The content, or None when there is no such file."""
        try:
            return json.loads(self.read(name))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def replace(self, name: str, data: bytes, *, durable: bool = False) -> None:
        with self.replacing(name, durable=durable) as sink:
            sink.write(data)

    @contextlib.contextmanager
    def replacing(self, name: str, *, durable: bool = False) -> Iterator["Sink"]:
        """Write a file so that readers see all of the old content or all of the new.

        If `durable`, that also holds after a loss of power.
        """
        fs, path = self.locate(name)
        if not self.local:
            with fs.open(path, "wb", block_size=8 << 20) as file:
                yield Sink(name, file)
            return
        with self.create(os.path.join(os.path.dirname(name), ".new"), ".tmp") as sink:
            yield sink
        if durable:
            self.sync([sink.name])
        os.replace(f"{self.url}/{sink.name}", path)
        if durable:
            self.sync([name])

    def sync(self, names: Collection[str]) -> None:
        """Wait until these files are on the disk, with the directories that lead to them."""
        if not self.local:
            return
        posix = os.name == "posix"
        parents = {str(parent) for name in names for parent in PurePosixPath(name).parents if posix}
        for name in (*names, *parents):
            descriptor = os.open(f"{self.url}/{name}", os.O_RDONLY if posix else os.O_RDWR)
            try:
                os.fsync(descriptor)
            except OSError as error:
                if error.errno != errno.EINVAL:  # some network file systems cannot sync a directory
                    raise
            finally:
                os.close(descriptor)

    def put(self, name: str, data: bytes) -> Part:
        """Write a small file that nothing lists yet, under exactly this name."""
        with self.writing(name) as sink:
            sink.write(data)
        return sink.part()

    def remove(self, names: list[str]) -> None:
        fs, root = self.locate()
        if not self.local:
            paths = [f"{root}/{name}" for name in names]
            if any(map(glob.has_magic, paths)):  # `rm` is quicker, but would take them for patterns
                self.each(fs.rm_file, paths)
            elif paths:
                fs.rm(paths)
            return
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                os.remove(f"{root}/{name}")
        for parent in sorted({os.path.dirname(name) for name in names} - {""}, reverse=True):
            while parent:
                with contextlib.suppress(OSError):
                    os.rmdir(f"{root}/{parent}")
                parent = os.path.dirname(parent)

    def create(self, stem: str, suffix: str) -> contextlib.AbstractContextManager["Sink"]:
        """A new file under a name of its own, so that a task run twice never writes where another reads."""
        return self.writing(new_name(f"{stem}-", suffix))

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator["Sink"]:
        """A file that nothing lists yet, under exactly this name. After an error it is not there."""
        fs, path = self.locate(name)
        if self.local:
            os.makedirs(os.path.dirname(path), exist_ok=True)
        try:
            with open(path, "wb") if self.local else fs.open(path, "wb", block_size=8 << 20) as file:
                yield Sink(name, file)
        except BaseException:
            with contextlib.suppress(OSError, UnreachableError):
                fs.rm_file(path)
            raise

    def open(self, part: Part) -> Any:
        """A part for reading. A small one is known to be intact, and a large one to be of its full size."""
        if is_small(part):
            return pa.BufferReader(self.load(part))
        self.require(part, thorough=False)
        fs, path = self.locate(part["path"])
        return pa.OSFile(path) if self.local else fs.open(path, "rb", block_size=1 << 20)

    def load(self, part: Part) -> bytes:
        """The whole of a part, checked."""
        try:
            data = self.read(part["path"])
        except (FileNotFoundError, NotADirectoryError):
            raise self.damaged(part, "is missing") from None
        if xxhash.xxh3_64_hexdigest(data) != part["xxh3"]:
            raise self.damaged(part, self.fault(part, thorough=False) or _CHANGED)
        return data

    def require(self, part: Part, *, thorough: bool) -> None:
        if fault := self.fault(part, thorough=thorough):
            raise self.damaged(part, fault)

    def fault(self, part: Part, *, thorough: bool) -> str | None:
        """What is wrong with a part, if anything. Only a `thorough` check reads it."""
        size = self.size(part["path"])
        if size != part["bytes"]:
            return "is missing" if size is None else f"has {size:,} bytes, not {part['bytes']:,}"
        if not thorough:
            return None
        (fs, path), digest = self.locate(part["path"]), xxhash.xxh3_64()
        try:
            with fs.open(path, "rb", block_size=8 << 20) as file:
                while data := file.read(1 << 20):
                    digest.update(data)
        except FileNotFoundError:
            return "is missing"
        return None if digest.hexdigest() == part["xxh3"] else _CHANGED

    def damaged(self, part: Part, fault: str) -> DamagedError:
        return DamagedError(
            f"{self.url}/{part['path']} {fault}. Restore it from a copy, or repeat the `fleetwatch run`."
        )


class SmallFiles:
    """Puts files in a folder, many at a time. They are all there after `flush`."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._held, self._bytes = folder, list[tuple[str, bytes]](), 0

    def put(self, name: str, data: bytes) -> Part:
        self._held.append((name, data))
        self._bytes += len(data)
        if self._bytes > 4 * _SMALL_BYTES:
            self.flush()
        return {"path": name, "bytes": len(data), "xxh3": xxhash.xxh3_64_hexdigest(data)}

    def flush(self) -> None:
        self._folder.each(lambda file: self._folder.put(*file), self._held)
        self._held, self._bytes = [], 0


class Sink:
    """A file being written, which counts and hashes what passes through."""

    closed = False

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.name, self._file, self._bytes, self._digest = name, file, 0, xxhash.xxh3_64()

    def write(self, data: Any) -> int:
        self._digest.update(data)
        self._bytes += len(data)
        return self._file.write(data)

    def flush(self) -> None:
        """The file is flushed when its writing ends."""

    def close(self) -> None:
        """For Arrow's streams, which close what they wrap. The folder closes the file."""

    def part(self) -> Part:
        return {"path": self.name, "bytes": self._bytes, "xxh3": self._digest.hexdigest()}


def fingerprint(*things: Any) -> str:
    """A name for whatever depends on these values and on nothing else."""
    return xxhash.xxh3_128_hexdigest(json.dumps(things, sort_keys=True, default=repr).encode())[:24]
