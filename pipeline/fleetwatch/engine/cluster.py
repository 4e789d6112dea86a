"""Workers on a Dask cluster."""

import contextlib
import importlib.util
import itertools
import logging
import operator
import os
import pickle
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import cloudpickle
from distributed import Client, KilledWorker, LocalCluster, Security, as_completed
from distributed.client import FutureCancelledError
from distributed.comm.core import CommClosedError

from fleetwatch.core.allocator import keep_freed_memory
from fleetwatch.core.errors import FleetwatchError, InputError
from fleetwatch.core.options.settings import Resources
from fleetwatch.core.version import __version__
from fleetwatch.engine import remote
from fleetwatch.engine.budget import Budget, Footprint, cores, plan_budget
from fleetwatch.engine.progress import Pass, log, showing
from fleetwatch.store.folder import Folder

T = TypeVar("T")
_PATHS_CHECKED = 20
_WAIT_SECONDS = 60  # for a first worker, and for tasks to stop
_TASKS_A_THREAD = 16  # that the scheduler holds at once


class Cluster:
    """The scheduler sees only bytes, so it needs neither this package nor a view of the data."""

    def __init__(self, client: Any, memory: int | None, local: bool) -> None:
        self._client, self._memory, self._local = client, memory, local
        self._used = {"tasks": 0, "bytes_sent": 0, "bytes_received": 0}
        self._shared: set[Folder] = set()
        workers = self._when_staffed(lambda: client.scheduler_info(n_workers=-1)["workers"])
        self._workers = list(workers.values())
        self._threads = sum(worker["nthreads"] for worker in self._workers)
        self._check_versions()

    def _when_staffed(self, ask: Callable[[], dict[str, T]]) -> dict[str, T]:
        """An answer by worker, once there is one. An adaptive cluster starts workers only for a task."""
        # One that is known to adapt may be waiting in a batch queue, which can take any time.
        patience = None if getattr(self._client.cluster, "_adaptive", None) else _WAIT_SECONDS
        while not (answers := ask()):
            log.info("Waiting for the cluster to start a worker.")
            try:
                self._client.submit(int, key=f"wake-{secrets.token_hex(8)}").result(timeout=patience)
            except TimeoutError:
                raise FleetwatchError(
                    "The scheduler has no workers. Start some with `dask worker`."
                ) from None
        return answers

    def budget(self, footprint: Footprint) -> Budget:
        if self._local:
            return plan_budget(footprint, self._memory, self._threads, processes=self._threads)
        # Dask pauses a worker at four fifths of its limit.
        limits = [int(0.8 * worker["memory_limit"]) for worker in self._workers if worker["memory_limit"]]
        threads = max(worker["nthreads"] for worker in self._workers)
        one = plan_budget(footprint, self._memory or min(limits, default=None), threads)
        return replace(one, workers=self._threads)

    def map(
        self, function: Callable[..., T], items: Sequence[Any], *shared: Any, label: str = "", rows: int = 0
    ) -> list[T]:
        if not items:
            return []
        name = f"{getattr(function, '__name__', 'task').strip('_')}-{secrets.token_hex(8)}"
        # A task, unlike scattered data, can be made again when the worker that holds it dies.
        packed = self._pack(remote.RemotePass(name, function, shared, __version__))
        work = self._client.submit(pickle.loads, packed, key=f"settings-{secrets.token_hex(8)}")
        pending: dict[Any, int] = {}
        try:
            with showing(label, len(items)) as running:
                return self._gather(name, work, items, pending, running)
        except BaseException as error:
            self._stop(name, list(pending))
            if isinstance(error, KilledWorker):
                raise FleetwatchError(
                    f"Workers keep dying on one task ({error.task}). If they run out of memory, lower "
                    "--memory. Repeat the command to resume."
                ) from None
            if isinstance(error, FutureCancelledError | CommClosedError):
                raise FleetwatchError(
                    "The scheduler was lost, or cancelled the work. Repeat the command to resume."
                ) from error
            raise
        finally:
            work.release()

    def _gather(
        self, name: str, work: Any, items: Sequence[Any], pending: dict[Any, int], running: Pass
    ) -> list[Any]:
        """Keep a window of tasks on the cluster, and let go of each once its outcome is here."""
        waiting, window = enumerate(items), self._window()
        finished, results = as_completed(loop=self._client.loop), [None] * len(items)
        while running.done < len(items):
            if len(pending) <= window // 2 and (
                more := dict(itertools.islice(waiting, window - len(pending)))
            ):
                packed, keys = [self._pack(item) for item in more.values()], [f"{name}-{i}" for i in more]
                futures = self._client.map(operator.call, [work] * len(more), packed, key=keys)
                pending.update(zip(futures, more, strict=True))
                finished.update(futures)
                self._used["tasks"] += len(more)
                window = self._window()
            done = finished.next_batch()
            for future, outcome in zip(done, self._client.gather(done), strict=True):
                results[pending.pop(future)] = result = pickle.loads(outcome)
                if isinstance(result, remote.Failure):
                    raise result.error
                self._used["bytes_received"] += len(outcome)
                future.release()
            running.done += len(done)
        return results

    def _window(self) -> int:
        """It grows with the cluster, which would otherwise never see enough work to grow further."""
        self._threads = max(self._threads, sum(self._client.nthreads().values()))
        return _TASKS_A_THREAD * self._threads

    def _pack(self, value: Any) -> bytes:
        packed: bytes = cloudpickle.dumps(value)
        self._used["bytes_sent"] += len(packed)
        return packed

    def _stop(self, name: str, futures: list[Any]) -> None:
        """Dask lets a cancelled task run on. None may still be writing when the result's lock is given up."""
        with contextlib.suppress(Exception):  # the cluster itself may be what failed
            if self._client.status != "running":
                return
            self._client.cancel(futures)
            deadline = time.monotonic() + _WAIT_SECONDS
            while time.monotonic() < deadline:
                if not any(self._client.run(remote.stop, name, on_error="ignore").values()):
                    return
                time.sleep(0.05)

    def _check_versions(self) -> None:
        def version() -> str:  # local, so that it travels by value to a worker that lacks the package
            try:
                from fleetwatch.core.version import __version__ as theirs
            except ImportError:
                return "not installed"
            return theirs

        for worker, found in self._when_staffed(lambda: self._client.run(version)).items():
            if found != __version__:
                raise remote.other_version(f"worker {worker}", found, __version__)

    def check(self, paths: Sequence[str], folder: Folder) -> None:
        spread = [*paths[:: max(1, len(paths) // _PATHS_CHECKED)], *paths[-1:]]
        if seen := [path for path in dict.fromkeys(spread) if not remote.unreadable([path])]:
            self._refuse(remote.unreadable, seen)
        if folder not in self._shared:
            with folder.create("work/probe", "") as probe:
                probe.write(b"probe")
            self._refuse(remote.unshared, folder, probe.name)
            self._shared.add(folder)

    def _refuse(self, find_problem: Callable[..., str | None], *args: Any) -> None:
        for worker, problem in self._when_staffed(lambda: self._client.run(find_problem, *args)).items():
            if problem:
                raise InputError(
                    f"Worker {worker} cannot {problem}. Use a path that is mounted alike on every worker, "
                    "or a URL such as s3://..., and give the workers its credentials."
                )

    def usage(self) -> dict[str, int]:
        return {"workers": self._threads, **self._used}


@contextlib.contextmanager
def connect(resources: Resources, memory: int | None, client: Any) -> Iterator[Cluster]:
    if (client is not None) + (resources.scheduler is not None) + resources.processes > 1:
        raise InputError("A client, --scheduler and --processes each say where to run. Give one of them.")
    with contextlib.ExitStack() as stack:
        if resources.processes:
            local = LocalCluster(
                n_workers=resources.workers or cores(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                memory_limit=0,
                silence_logs=logging.ERROR,
            )
            client = stack.enter_context(Client(stack.enter_context(local), set_as_default=False))
            client.run(remote.ignore_interrupts)
            client.run(keep_freed_memory)
            if importlib.util.find_spec("bokeh"):
                log.info("Dask dashboard: %s", client.dashboard_link)
            else:
                log.info("For Dask's dashboard, install fleetwatch[dashboard].")
        elif client is None:
            client = stack.enter_context(_dial(resources))
        yield Cluster(client, memory, local=resources.processes)


def _dial(resources: Resources) -> Any:
    files = {
        "tls_ca_file": resources.tls_ca_file,
        "tls_client_cert": resources.tls_cert,
        "tls_client_key": resources.tls_key,
    }
    given = {name: path for name, path in files.items() if path}
    for path in given.values():
        if not os.path.isfile(path):
            raise InputError(f"The TLS file {path} does not exist. Check the path.")
    try:
        security = Security(require_encryption=True, **given) if given else None
        return Client(resources.scheduler, security=security, set_as_default=False, timeout=10)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {resources.scheduler}: {error}. "
            "Check the address, as in tcp://host:8786, and any --tls-ca-file, --tls-cert and --tls-key."
        ) from None
