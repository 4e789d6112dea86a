"""Progress on standard error, and the way a running task learns that it should stop."""

import contextlib
import logging
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")
log = logging.getLogger("fleetwatch")

_PATIENCE = 1.0  # seconds before a bar appears


class CancelledError(Exception):
    """Another task failed, or the user interrupted."""


@dataclass
class Pass:
    """One map over the data, as the tasks in this process see it."""

    label: str
    total: int
    done: int = 0
    stop: threading.Event = field(default_factory=threading.Event)


current: ContextVar[Pass | None] = ContextVar("current", default=None)


def checkpoint(rows: int = 0) -> None:
    """Call between batches, with the rows just done."""
    if (running := current.get()) is not None:
        running.done += rows
        if running.stop.is_set():
            raise CancelledError


@contextlib.contextmanager
def showing(label: str, total: int) -> Iterator[Pass]:
    """A pass with a bar that shows once it takes a while. Without a terminal, that is one line of log."""
    running = Pass(label, total)

    def draw() -> None:
        if running.stop.wait(_PATIENCE) or not label:
            return
        if not sys.stderr.isatty():
            log.info("%s...", label)
            return
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, auto_refresh=False) as bars:
            bar = bars.add_task(label, total=total)
            while not running.stop.wait(0.2):
                bars.update(bar, completed=running.done, refresh=True)

    painter = threading.Thread(target=draw, daemon=True)
    painter.start()
    try:
        yield running
    finally:
        running.stop.set()
        painter.join()


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once, when kernels have to be compiled."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                log.info("Compiling for this machine. That can take over a minute, and later runs reuse it.")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def ahead(items: Iterable[T]) -> Iterator[T]:
    """Make the next item in another thread while this one is used."""
    made: queue.Queue[Callable[[], T] | None] = queue.Queue(1)
    abandoned = threading.Event()

    def make() -> None:
        try:
            for item in items:
                made.put(lambda item=item: item)  # type: ignore[misc]
                if abandoned.is_set():
                    break
        except BaseException as error:
            made.put(lambda error=error: _raise(error))  # type: ignore[misc]
        made.put(None)

    threading.Thread(target=copy_context().run, args=(make,), daemon=True).start()
    taken: Callable[[], T] | None = None
    try:
        while (taken := made.get()) is not None:
            yield taken()
    finally:
        abandoned.set()
        while taken is not None:
            taken = made.get()


def _raise(error: BaseException) -> Any:
    raise error
