"""What runs on a cluster's workers: the tasks of a pass, and the checks before the first."""

import pickle
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import fsspec
from threadpoolctl import ThreadpoolController

from fleetwatch.core.errors import FleetwatchError, InputError
from fleetwatch.core.version import __version__
from fleetwatch.engine.progress import CancelledError, Pass, checkpoint, current
from fleetwatch.engine.rows import DisorderError
from fleetwatch.store.folder import Folder

_EXPECTED = (FleetwatchError, DisorderError, CancelledError)
_lock = threading.Lock()
_passes: dict[str, Pass] = {}  # those with a task running in this process
_tasks: Counter[str] = Counter()
_stopped: deque[str] = deque(maxlen=100)  # a task may start just after its pass was stopped


@dataclass(frozen=True)
class Failure:
    """An error for the client to handle. If it were raised, the worker would log it as a crash."""

    error: Exception


@dataclass(frozen=True)
class RemotePass:
    """One pass. Calling it on a pickled item is one task, and gives the pickled outcome."""

    name: str
    function: Callable[..., Any]
    shared: tuple[Any, ...]
    version: str  # the client's, since a worker may join after the others were checked

    def __call__(self, item: bytes) -> bytes:
        if self.version != __version__:
            return pickle.dumps(Failure(other_version("a new worker", __version__, self.version)))
        with _lock:
            running = _passes.setdefault(self.name, Pass("", 0))
            _tasks[self.name] += 1
            if self.name in _stopped:
                running.stop.set()
        token = current.set(running)
        try:
            checkpoint()
            with _thread_pools(len(sys.modules)).limit(limits=1):
                return pickle.dumps(self.function(pickle.loads(item), *self.shared), pickle.HIGHEST_PROTOCOL)
        except _EXPECTED as error:
            return pickle.dumps(Failure(error))
        finally:
            current.reset(token)
            with _lock:
                _tasks[self.name] -= 1
                if not _tasks[self.name]:
                    del _tasks[self.name], _passes[self.name]


def other_version(worker: str, theirs: str, ours: str) -> InputError:
    return InputError(
        f"On {worker} fleetwatch is {theirs}, but here it is {ours}. "
        f"Install fleetwatch=={ours} on every worker, and restart them."
    )


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding them takes longer than a small task, so that is done again only after an import."""
    return ThreadpoolController()


def stop(name: str) -> int:
    """Tell the tasks of a pass to stop at their next batch. Returns how many are still running."""
    with _lock:
        if name not in _stopped:
            _stopped.append(name)
        if name in _passes:
            _passes[name].stop.set()
        return _tasks[name]


def ignore_interrupts() -> None:
    """A terminal sends Ctrl-C to a local cluster's workers too, but it is for the client to stop them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def unreadable(paths: list[str]) -> str | None:
    for path in paths:
        try:
            fs, inner = fsspec.core.url_to_fs(path, use_listings_cache=False)
            fs.info(inner)
        except FileNotFoundError:
            return f"see {path}"
        except Exception as error:  # each file system has errors of its own
            return f"see {path} ({error})"
    return None


def unshared(folder: Folder, probe: str) -> str | None:
    """`probe` is a file that the client has just written. The next sweep removes it, and this worker's."""
    doing = f"see the result folder {folder.url}"
    try:
        if folder.size(probe) is None:
            return doing
        doing = f"write to the result folder {folder.url}"
        with folder.create("work/probe", "") as sink:
            sink.write(b"probe")
    except Exception as error:
        return f"{doing} ({error})"
    return None
