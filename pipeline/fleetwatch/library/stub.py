"""Write `fleetwatch/__init__.pyi`, from which editors and type checkers learn the public interface.

Run `python -m fleetwatch.library.stub` after changing a command, an option or a table. A test checks that.
"""

import inspect
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, get_args

import fleetwatch
from fleetwatch.jobs.results.result import Result
from fleetwatch.library.keywords import spelled
from fleetwatch.store.manifest import TABLES

STUB = Path(fleetwatch.__file__).with_suffix(".pyi")
_NOTICE = "# Written by `python -m fleetwatch.library.stub`. Do not edit it.\n# fmt: off\n# ruff: noqa"


def stub_text() -> str:
    public = {name: getattr(fleetwatch, name) for name in fleetwatch.__all__}
    functions = [each for each in public.values() if inspect.isfunction(each)]
    classes = {each for each in public.values() if inspect.isclass(each)}
    classes.update(*(_classes(kind) for each in functions for kind in each.__annotations__.values()))
    imports = [
        f"from {each.__module__} import {each.__name__}"
        for each in classes
        if each.__module__ != "builtins" and each is not Result
    ]
    imports += ["from pandas import DataFrame", f"from {Result.__module__} import Result as _Result"]
    names = "".join(f'    "{name}",\n' for name in public)
    parts = [
        f"{_NOTICE}\n{_docstring(fleetwatch)}",
        "\n".join(sorted(imports)),
        f"__all__ = [\n{names}]\n__version__: str",
        _result(),
        *map(_function, functions),
    ]
    return "\n\n".join(parts) + "\n"


def _classes(annotation: Any) -> Iterator[type]:
    """Those that an annotation names, such as `Sequence` and `str` in `Sequence[str] | None`."""
    origin = getattr(annotation, "__origin__", annotation)
    if inspect.isclass(origin):
        yield origin
    for argument in get_args(annotation):
        yield from _classes(argument)


def _result() -> str:
    """The class has its tables only at run time."""
    lines = [_docstring(Result)]
    for name in TABLES:
        about = _docstring(getattr(Result, name))
        lines += ["@property", f"def {name}(self) -> DataFrame:", _indented(about)]
    return "class Result(_Result):\n" + _indented("\n".join(lines))


def _function(function: Callable[..., Any]) -> str:
    signature, lines = inspect.signature(function), []
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*," not in lines:
            lines.append("*,")
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        lines.append(f"{name}: {spelled(parameter.annotation)}{default},")
    parameters, returned = _indented("\n".join(lines)), spelled(signature.return_annotation)
    return f"def {function.__name__}(\n{parameters}\n) -> {returned}:\n{_indented(_docstring(function))}"


def _docstring(documented: object) -> str:
    text = (inspect.getdoc(documented) or "").replace("\\", "\\\\")
    return f'"""{text}\n"""' if "\n" in text else f'"""{text}"""'


def _indented(text: str) -> str:
    return textwrap.indent(text, "    ")


if __name__ == "__main__":
    STUB.write_text(stub_text(), encoding="utf-8")
