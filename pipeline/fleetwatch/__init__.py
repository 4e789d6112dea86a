"""Learn what is normal for each unit of a fleet, and say which one is going wrong.

Each command of `fleetwatch` is a function here, and `--some-option` is its keyword `some_option`. The names
in `__all__` are the whole public interface. Each job loads its libraries when it is first used.

Examples
--------
Four ship engines are simulated, and a bearing of one runs hot from its 450th hour. The functions' own
examples go on from these lines.

>>> import fleetwatch
>>> import pandas as pd
>>> truth = fleetwatch.simulate("vessels", "engines.parquet", units=4, rows=600, faults=0, maintenance=0)
>>> rows = pd.read_parquet("engines.parquet")
>>> hour = rows.groupby("unit").cumcount()
>>> rows.loc[(rows.unit == "vessel-2") & (hour >= 450), "bearing_1"] += 30
>>> earlier, latest = rows[hour < 500], rows[hour >= 500]
>>> roles = dict(unit="unit", time="time", inputs="engine_rpm,engine_load,oil_temp", outputs="bearing_*")
>>> result = fleetwatch.run(earlier, "result", baseline=400, **roles)
>>> result.units.query("state == 'alarm'").unit.tolist()
['vessel-2']
"""

from importlib import import_module
from typing import Any

from fleetwatch.core.errors import FleetwatchError, FleetwatchWarning, InputError
from fleetwatch.core.version import __version__

# Each name's module in `jobs`. Editors and type checkers read `__init__.pyi`, which `library/stub.py` writes.
_HOMES = {
    "Result": "results.result",
    "accept": "scoring.decide",
    "acknowledge": "scoring.decide",
    "compare": "results.compare",
    "demo": "scoring.demo",
    "evaluate": "results.evaluate",
    "export": "results.export",
    "forecast": "results.forecast",
    "ingest": "inputs.ingest",
    "inspect": "inputs.inspect",
    "label": "scoring.label",
    "limits": "limits",
    "open_result": "results.result",
    "report": "results.report",
    "reprocess": "history.reprocess",
    "run": "scoring.run",
    "score": "scoring.score",
    "select": "inputs.select",
    "simulate": "inputs.simulate",
    "update": "scoring.update",
}
__all__ = ["FleetwatchError", "FleetwatchWarning", "InputError", "__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fleetwatch' has no attribute {name!r}")
    found = getattr(import_module(f"fleetwatch.jobs.{_HOMES[name]}"), name)
    if not isinstance(found, type):
        found = import_module("fleetwatch.library").public(found)
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return __all__
