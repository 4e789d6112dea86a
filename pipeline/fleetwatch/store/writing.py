"""Changing a result: new files first, then one manifest that names them, then the clean-up."""

import contextlib
import json
import os
import warnings
from collections.abc import Callable, Collection, Iterator
from datetime import UTC, datetime

from fleetwatch.core.errors import FleetwatchError, FleetwatchWarning, InputError
from fleetwatch.core.replacement import current_replacement
from fleetwatch.core.version import __version__
from fleetwatch.store.folder import DamagedError, Folder
from fleetwatch.store.lock import LOCK, locked
from fleetwatch.store.manifest import FORMAT, MANIFEST, Contents, Manifest, listed_parts
from fleetwatch.store.naming import is_ours
from fleetwatch.store.stored import read_manifest

MARKER = ".fleetwatch"
# What the marker says of the result, for when its manifest is lost. An empty one says nothing.
_REPEATABLE, _AMENDED = b"made by one command\n", b"holds updates or decisions\n"


class Transaction:
    """The right to write a folder. `old` is its finished result, if it has one."""

    def __init__(self, folder: Folder, old: Manifest | None, check_lock: Callable[[], None]) -> None:
        self.folder, self.old, self._check_lock = folder, old, check_lock
        self.replacement = current_replacement()

    @property
    def hides_amendments(self) -> bool:
        """Whether the folder may hold updates or decisions under a manifest that is damaged or missing."""
        if self.old is not None:
            return False
        mark = self.folder.read(MARKER)
        return mark == _AMENDED or (mark != _REPEATABLE and self.folder.size(MANIFEST) is not None)

    def require_no_result(self) -> None:
        """For a command that would put another folder's result here."""
        if self.old is not None or self.hides_amendments:
            raise InputError(
                f"{self.folder.url} already holds a result. Give --overwrite to replace it, or choose "
                "another folder."
            )

    def commit(self, contents: Contents) -> Manifest:
        """Make `contents` the result. Its `receipts` are the files to keep for reuse, from `reusable`."""
        manifest: Manifest = {
            **contents,
            "format": FORMAT,
            "fleetwatch": __version__,
            "written": datetime.now(UTC).isoformat(),
        }
        listed = {part["path"] for part in listed_parts(manifest)}
        manifest["receipts"] = [name for name in manifest["receipts"] if name not in listed]
        if self.old is not None:  # its files are about to go, so a loss of power must not take the new ones
            self.folder.sync({*listed, *manifest.get("owed", {}).values()} - _files(self.old))
        self._check_lock()
        decided = manifest["decisions"] or manifest.get("verdicts")
        if decided or manifest["summary"]["job"]["command"] not in ("run", "score"):
            self._mark(_AMENDED)
        elif self.old is None:
            self._mark(_REPEATABLE)
        self._replace_manifest(json.dumps(manifest, allow_nan=False).encode())
        replaced, self.old = _files(self.old), manifest
        try:
            self.sweep(replaced)
        except (OSError, FleetwatchError) as error:
            told = f"The result is complete, but files that it no longer needs were not deleted: {error}"
            warnings.warn(told, FleetwatchWarning, stacklevel=2)
        return manifest

    def _mark(self, mark: bytes) -> None:
        if self.folder.size(MARKER) != len(mark):
            self.folder.replace(MARKER, mark)

    def _replace_manifest(self, data: bytes) -> None:
        """A failure may come after the step that counts, as when a store's answer is lost. So look."""
        self.replacement.url, self.replacement.certain = self.folder.url, False
        try:
            self.folder.replace(MANIFEST, data, durable=True)
        except BaseException:
            with contextlib.suppress(OSError, FleetwatchError):
                if self.folder.size(MANIFEST) != len(data) or self.folder.read(MANIFEST) != data:
                    self.replacement.url = None
                self.replacement.certain = True
            raise
        self.replacement.certain = True

    def sweep(self, replaced: Collection[str] = ()) -> None:
        """Delete the files that a job made, or that a `replaced` manifest listed, if they are unused."""
        used = _files(self.old)
        unused = (name for name in self.folder.names() if name not in used)
        ours = [name for name in unused if name in replaced or is_ours(name)]
        self._check_lock()
        self.folder.remove(ours)


@contextlib.contextmanager
def writing(folder: Folder) -> Iterator[Transaction]:
    """Lock a result folder, making it if need be. Bad input leaves it as it was found.

    Any other failure leaves finished work in place, unlisted, for the next attempt to reuse.
    """
    with folder.reaching():
        made = _claim(folder)
    abandoned = False
    try:
        with locked(folder) as check:
            try:
                old = read_manifest(folder)
            except DamagedError:
                old = None
            transaction = Transaction(folder, old, check)
            try:
                yield transaction
            except InputError:
                if abandoned := transaction.old is None and made is not None:
                    transaction.sweep()
                raise
            except BaseException as error:
                if transaction.replacement.url is not None:
                    error.add_note(transaction.replacement.describe())
                raise
    finally:
        if abandoned:
            folder.remove([LOCK, MARKER] if folder.local else [MARKER])
            for path in made or ():
                with contextlib.suppress(OSError):
                    os.rmdir(path)


def _claim(folder: Folder) -> list[str] | None:
    """Mark a new or empty folder as ours and return the directories made; None if it was ours already."""
    fs, root = folder.locate()
    if folder.size(MARKER) is not None:
        return None
    if fs.isfile(root):
        raise InputError(f"{folder.url} is a file, but a result is a folder. Choose another path.")
    if not folder.is_vacant() and not _holds_result(folder):
        raise InputError(
            f"{folder.url} holds files but is not a fleetwatch result. Choose a new or empty folder."
        )
    made, path = [], root
    while folder.local and not os.path.lexists(path):
        made.append(path)
        path = os.path.dirname(path)
    try:
        if folder.local:
            os.makedirs(root, exist_ok=True)
        fs.pipe_file(f"{root}/{MARKER}", b"")
    except (PermissionError, FileNotFoundError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"Cannot write to {folder.url}: {error}. Choose another path.") from None
    return made


def _holds_result(folder: Folder) -> bool:
    """For a copy that left the hidden files behind."""
    try:
        return read_manifest(folder) is not None
    except DamagedError:
        return False


def _files(manifest: Manifest | None) -> set[str]:
    if manifest is None:
        return set()
    parts = {part["path"] for part in listed_parts(manifest)}
    return parts | set(manifest["receipts"]) | set(manifest.get("owed", {}).values())
