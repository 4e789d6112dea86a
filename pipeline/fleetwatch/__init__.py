"""Learn what is normal for each unit of a fleet, and say which one is going wrong.

The names here are the whole public interface. Each job loads its libraries when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fleetwatch.core.errors import FleetwatchError, FleetwatchWarning, InputError
from fleetwatch.core.version import __version__

if TYPE_CHECKING:
    from fleetwatch.jobs.demo import demo
    from fleetwatch.jobs.evaluate import evaluate
    from fleetwatch.jobs.export import export
    from fleetwatch.jobs.ingest import ingest
    from fleetwatch.jobs.inspect import inspect
    from fleetwatch.jobs.limits import limits
    from fleetwatch.jobs.report import report
    from fleetwatch.jobs.result import Result, open_result
    from fleetwatch.jobs.run import run
    from fleetwatch.jobs.select import select
    from fleetwatch.jobs.simulate import simulate
    from fleetwatch.jobs.update import score, update

__all__ = [
    "FleetwatchError",
    "FleetwatchWarning",
    "InputError",
    "Result",
    "__version__",
    "demo",
    "evaluate",
    "export",
    "ingest",
    "inspect",
    "limits",
    "open_result",
    "report",
    "run",
    "score",
    "select",
    "simulate",
    "update",
]
_HOMES = {"Result": "result", "open_result": "result", "score": "update"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'fleetwatch' has no attribute {name!r}")
    return getattr(import_module(f"fleetwatch.jobs.{_HOMES.get(name, name)}"), name)


def __dir__() -> list[str]:
    return __all__
