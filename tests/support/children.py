"""What the tests' child processes do."""

import asyncio
import logging
import os
import resource
import signal
import sys
import threading
from pathlib import Path

from fleetwatch import cli
from fleetwatch.engine import remote, workers
from fleetwatch.store.folder import Sink
from support.cases import small_budget

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def scheduler(pipe, options):
    from distributed import Scheduler

    async def serve():
        async with Scheduler(port=0, dashboard=False, **LOOPBACK, **options) as server:
            pipe.send(server.address)
            await server.finished()

    sys.modules.update({name: None for name in sys.modules if name.startswith("fleetwatch")})  # not installed
    logging.disable(logging.ERROR)
    asyncio.run(serve())


def worker(address, environment, options, prepare):
    from distributed import Worker

    async def serve():
        async with Worker(address, nthreads=1, memory_limit="4GiB", **LOOPBACK, **options) as server:
            await server.finished()

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(environment)
    logging.disable(logging.ERROR)
    if prepare:
        prepare()
    asyncio.run(serve())


def die_once_in_each_pass(folder):
    """The first worker to get a new kind of task dies: inside a file if the task writes, else after."""
    call, write = remote.RemotePass.__call__, Sink.write

    def die(*_):
        os.kill(os.getpid(), signal.SIGKILL)

    def deadly(work, item):
        try:
            Path(folder, work.name.partition("-")[0]).touch(exist_ok=False)
        except FileExistsError:
            return call(work, item)
        Sink.write = lambda sink, data: die(write(sink, data[: len(data) // 2]), sink._file.flush())
        die(call(work, item))

    remote.RemotePass.__call__ = deadly


def command(words, log, *, stop=None, limit=None, environment=None):
    """Run the command line in small blocks. Its messages go to `log`, and its file operations to `log`.steps.

    `stop` is a count of file operations and the signal to get after them. No file may outgrow `limit`.
    """
    os.environ.update(environment or {})
    workers.plan_budget = small_budget
    steps, lock, write = [], threading.Lock(), Sink.write

    def step(what):
        with lock:
            steps.append(what)
            if stop and len(steps) == stop[0] + 1:
                os.kill(os.getpid(), stop[1])

    def audit(event, args):
        if event in ("os.rename", "os.remove") or (event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR)):
            step(f"{event} {args[event == 'os.rename']}")

    def counted(sink, data):
        """Each file has a moment in the middle of its first write."""
        if sink._bytes:
            return write(sink, data)
        written = write(sink, data[: len(data) // 2])
        step(f"write {sink.name}")
        return written + write(sink, data[len(data) // 2 :])

    with open(log, "w") as sys.stderr, open(f"{log}.steps", "w") as record:
        sys.stdout, Sink.write = sys.stderr, counted
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.addaudithook(audit)
        most = resource.getrlimit(resource.RLIMIT_FSIZE)
        if limit:
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, most[1]))
        try:
            cli.commands([str(word) for word in words])
        except SystemExit as end:
            status = end.code
        resource.setrlimit(resource.RLIMIT_FSIZE, most)
        record.write("\n".join(steps))
    os._exit(status)
