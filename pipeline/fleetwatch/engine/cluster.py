"""Workers on a Dask cluster."""

import contextlib
import logging
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from distributed import Client, KilledWorker, LocalCluster, Security, as_completed

from fleetwatch.core.errors import FleetwatchError, InputError
from fleetwatch.core.settings import Resources
from fleetwatch.core.version import __version__
from fleetwatch.engine.budget import Budget, Footprint, cores, plan_budget
from fleetwatch.engine.progress import log, showing
from fleetwatch.store.folder import Folder

T = TypeVar("T")
_PATHS_CHECKED = 20
_WAIT_SECONDS = 60


class Cluster:
    def __init__(self, client: Any, memory: int | None, local: bool) -> None:
        self._client, self._memory, self._local = client, memory, local
        self._tasks = 0
        try:
            client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except TimeoutError:
            raise FleetwatchError("The scheduler has no workers. Start some with `dask worker`.") from None
        self._workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
        self._threads = sum(worker["nthreads"] for worker in self._workers)
        self._check_versions()

    def budget(self, footprint: Footprint) -> Budget:
        if self._local:
            return plan_budget(footprint, self._memory, self._threads, processes=self._threads + 1)
        # Dask pauses a worker at four fifths of its limit.
        limits = [int(0.8 * worker["memory_limit"]) for worker in self._workers if worker["memory_limit"]]
        threads = max(worker["nthreads"] for worker in self._workers)
        one = plan_budget(footprint, self._memory or min(limits, default=None), threads)
        return replace(one, workers=self._threads)

    def map(
        self, function: Callable[..., T], items: Sequence[Any], *shared: Any, label: str = "", rows: int = 0
    ) -> list[T]:
        name = getattr(function, "__name__", "task").strip("_")
        token = secrets.token_hex(8)
        # A task, unlike scattered data, can be made again when the worker that holds it dies.
        common = self._client.submit(_unwrap, _Opaque((function, shared)), key=f"settings-{token}")
        keys = [f"{name}-{token}-{index}" for index in range(len(items))]
        futures = self._client.map(_call, [_Opaque(item) for item in items], common=common, key=keys)
        self._tasks += len(items)
        results = {}
        try:
            with showing(label, len(items)) as running:
                for future in as_completed(futures):
                    results[future.key] = future.result()
                    running.done += 1
        except KilledWorker as error:
            raise FleetwatchError(
                f"Workers keep dying on one task ({error.task}). If they run out of memory, lower --memory. "
                "Repeat the command to resume."
            ) from None
        finally:
            self._client.cancel([*futures, common])
        return [results[key] for key in keys]

    def _check_versions(self) -> None:
        def version() -> str:  # local, so that it travels by value to a worker that lacks the package
            try:
                from fleetwatch.core.version import __version__ as theirs
            except ImportError:
                return "not installed"
            return theirs

        for worker, found in self._client.run(version).items():
            if found != __version__:
                raise InputError(
                    f"On worker {worker} fleetwatch is {found}, but here it is {__version__}. "
                    f"Install fleetwatch=={__version__} on every worker, and restart them."
                )

    def check(self, paths: Sequence[str], folder: Folder) -> None:
        with folder.create("work/probe", "") as probe:
            probe.write(b"probe")
        spread = list(paths[:: max(1, len(paths) // _PATHS_CHECKED)])
        try:
            found = self._client.run(_unreachable, spread, folder, probe.name)
        finally:
            folder.remove([probe.name])
        for worker, problem in found.items():
            if problem:
                raise InputError(
                    f"Worker {worker} cannot {problem}. Use a path that is mounted alike on every worker, "
                    "or a URL such as s3://..., and give the workers its credentials."
                )

    def usage(self) -> dict[str, int]:
        return {"workers": self._threads, "tasks": self._tasks}


class _Opaque:
    """Keeps Dask from searching a value for tasks and keys."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrap(wrapped: _Opaque) -> Any:
    return wrapped.value


def _call(item: _Opaque, common: tuple[Callable[..., T], tuple[Any, ...]]) -> T:
    from threadpoolctl import threadpool_limits

    function, shared = common
    with threadpool_limits(1):
        return function(item.value, *shared)


def _unreachable(paths: list[str], folder: Folder, probe: str) -> str | None:
    import fsspec

    doing = ""
    try:
        for path in paths:
            doing = f"read the input {path}"
            fs, inner = fsspec.core.url_to_fs(path)
            if not fs.exists(inner):
                return doing
        doing = f"see the result folder {folder.url}"
        if folder.size(probe) is None:
            return doing
        doing = f"write to the result folder {folder.url}"
        with folder.create("work/probe", "") as sink:
            sink.write(b"probe")
        folder.remove([sink.name])
    except Exception as error:  # each file system has errors of its own
        return f"{doing} ({error})"
    return None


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
            log.info("Dask dashboard: %s", client.dashboard_link)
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
            "Check the address, as in tcp://host:8786, and the --tls options."
        ) from None
