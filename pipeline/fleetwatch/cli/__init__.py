"""The `fleetwatch` command: parse, call a job, print. Nothing heavy is imported until a job runs."""

import atexit
import contextlib
import gc
import os
import sys
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import click

from fleetwatch.cli.common import FAILED_AFTERWARDS, PAGED, say
from fleetwatch.core.allocator import keep_freed_memory
from fleetwatch.core.caller import answering, called_from
from fleetwatch.core.errors import FleetwatchError, FleetwatchWarning, InputError, UnreachableError
from fleetwatch.core.replacement import Replacement, watching_replacement
from fleetwatch.core.version import __version__

# In working order: each command's module, and its line in the help.
_COMMANDS = {
    "demo": ("fleet", "Simulate a faulty fleet, run it, and write the report."),
    "inspect": ("tables", "Describe an input or a result."),
    "select": ("select", "Choose inputs for the regression."),
    "ingest": ("tables", "Regroup an input by unit and time, for repeated runs."),
    "run": ("fleet", "Fit, score, raise alarms and write the report."),
    "update": ("fleet", "Score new rows from the stored state."),
    "acknowledge": ("decide", "Mark an open incident as seen."),
    "accept": ("decide", "Close an incident, and learn the new level."),
    "label": ("label", "Record what an incident turned out to be."),
    "reprocess": ("fleet", "Run again on all that a result has been given."),
    "score": ("fleet", "Apply a stored model, unchanged, to other data."),
    "forecast": ("forecast", "Say how long each unit has left."),
    "report": ("report", "Write the report again, or for chosen units."),
    "export": ("tables", "Write one table as a Parquet or CSV file."),
    "evaluate": ("evaluate", "Hold pages against a failure log."),
    "compare": ("compare", "Show what differs between two results."),
    "limits": ("limits", "Give a control chart's limit."),
    "simulate": ("simulate", "Write one of the papers' fleets, with its ground truth."),
}
_FAILED, _BAD_INPUT = 1, 2  # exit statuses


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"fleetwatch.cli.{_COMMANDS[cmd_name][0]}"), cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, text) for name, (_, text) in _COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        with watching_replacement() as replacement:
            try:
                with called_from(python=False), _messages():
                    return super().invoke(ctx)
            except (click.ClickException, click.exceptions.Exit):
                raise
            except (Exception, KeyboardInterrupt) as error:
                expected = isinstance(error, FleetwatchError | OSError | MemoryError | KeyboardInterrupt)
                if replacement.url is None and (not expected or isinstance(error, BrokenPipeError)):
                    raise
                with contextlib.suppress(OSError):  # printing may be what failed
                    if not expected:
                        sys.excepthook(type(error), error, error.__traceback__)
                    say(_explain(error, replacement), err=True)
                if replacement.url is not None:
                    ctx.exit(FAILED_AFTERWARDS)
                ctx.exit(_BAD_INPUT if isinstance(error, InputError) else _FAILED)


def _explain(error: BaseException, replacement: Replacement) -> str:
    """What went wrong, and what that has left of the result."""
    if isinstance(error, KeyboardInterrupt):
        return f"Interrupted. {replacement.describe()}"
    if isinstance(error, MemoryError):
        return f"Error: Out of memory; give a lower --memory. {replacement.describe()}"
    has_remedy = isinstance(error, FleetwatchError) and not isinstance(error, UnreachableError)
    if has_remedy and replacement.url is None:
        return f"Error: {error}"
    return f"Error: {str(error).rstrip('.')}. {replacement.describe()}"


@contextlib.contextmanager
def _messages() -> Iterator[None]:
    """Send the jobs' logs and warnings to standard error, as plain lines."""
    import logging
    import warnings

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say(record.getMessage(), err=True)

    def show(message: Warning | str, category: type[Warning], *rest: Any) -> None:
        if issubclass(category, FleetwatchWarning):
            say(f"Warning: {message}", err=True)
        else:
            others(message, category, *rest)

    log, handler, others = logging.getLogger("fleetwatch"), Handler(), warnings.showwarning
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FleetwatchWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    finally:
        log.removeHandler(handler)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="fleetwatch")
def commands() -> None:
    """Learn what is normal for each unit of a fleet, and say which one is going wrong.

    Start with `fleetwatch demo`, then `fleetwatch inspect YOUR_FILE`.
    """


def _exit_if_paged(statuses: list[object]) -> None:
    """The page has just ceased to be owed. A kill while Python unloads its modules would lose the status."""
    if PAGED in statuses:
        sys.stderr.flush()
        os._exit(PAGED)


def main() -> None:
    """The process is ours here, so it is set up as a library must not set up its caller's."""
    # Tasks are the one level of parallelism, and libraries read these when they load.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if len(sys.argv) > 2:
        keep_freed_memory()
    gc.set_threshold(100_000, 20, 100)  # imports make many objects and no garbage
    last = contextlib.ExitStack()
    atexit.register(last.close)  # before the libraries register theirs, so that it runs after them
    statuses: list[object] = []
    last.callback(_exit_if_paged, statuses)
    last.enter_context(answering())
    try:
        commands(prog_name="fleetwatch")
    except SystemExit as end:
        statuses.append(end.code)
        raise
    finally:
        gc.freeze()
        try:
            sys.stdout.flush()
        except OSError:  # else Python would try again as it ends, and change the exit status
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
