"""A job's whole signature and help, from its own parameters and from the options of its command.

A job takes most options as `**options`. Each is declared once, in `core/options/` or on its command, and the
command lists those that the job takes. So a new option shows up here by itself.
"""

import inspect
import operator
import os
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import Field
from datetime import date, timedelta
from functools import reduce
from typing import Any

import click

from fleetwatch.cli import commands
from fleetwatch.cli.common import DeclaredOption
from fleetwatch.core.caller import as_keywords
from fleetwatch.core.options.parsing import takes_count

_EXAMPLES = "Examples\n--------"
_WIDTH = 100
_ONLY_FOR_COMMANDS = ("as_json", "fail_on_alarm", "fail_on_new_alarm")  # they say how to print and to exit
# The help of parameters that no option stands for. Any other must be named in its job's docstring.
_ARGUMENTS = {
    "data": "A path, URL or glob, a list of them, or a pandas, Polars, Arrow or Dask table.",
    "result": "A `Result`, or its folder or URL.",
    "client": "A `distributed.Client` to run on.",
    "chart": "shewhart, ewma, cusum, mewma or t2.",
    "directory": "A new or empty folder.",
    "fleet": "aircraft, turbines, assets or vessels.",
    "incident": "An incident's id, or several.",
    "inputs": "Another name for `data`.",
    "other": "Another `Result`, or its folder or URL.",
    "path": "The result's folder or URL.",
    "table": "The table's name, such as scores, units or incidents.",
    "unit": "A unit's name, or several.",
}
_PATH = str | os.PathLike[str]
_PATH_OR_TABLE = _PATH | Any
_BY_KIND: dict[str, Any] = {
    "flag": bool,
    "integer": int,
    "number": float,
    "tuning": float | str,
    "names": str | Iterable[str],
    "files": _PATH_OR_TABLE,
}
_BY_PLACEHOLDER: dict[str, Any] = {
    "FILE": _PATH_OR_TABLE,
    "DURATION": float | timedelta,
    "TIME": float | date,
    "SIZE": int,
}
_BY_NAME: dict[str, Any] = {
    "missing": str | float | Iterable[str | float],
    "time": str | Sequence[str],
    **dict.fromkeys(("config", "tls_ca_file", "tls_cert", "tls_key"), _PATH),
}
_BY_CLICK_TYPE: dict[click.ParamType[Any], type] = {click.BOOL: bool, click.INT: int, click.FLOAT: float}


def documented(job: Callable[..., Any]) -> tuple[inspect.Signature, str]:
    """The signature with a keyword for each option, and the docstring with a line for each parameter."""
    own, options = inspect.signature(job, eval_str=True), _options_of(job.__name__)
    parameters = {name: each for name, each in own.parameters.items() if each.kind is not each.VAR_KEYWORD}
    if len(parameters) < len(own.parameters):
        has_result = "result" in parameters  # which then supplies what is not given
        others = (option for name, option in options.items() if name not in parameters)
        parameters |= {str(option.name): _keyword(option, has_result=has_result) for option in others}

    lines = ["Parameters", "----------"]
    for name, parameter in parameters.items():
        default = "" if parameter.default is parameter.empty else f", default {parameter.default!r}"
        lines.append(f"{name} : {spelled(parameter.annotation)}{default}")
        text = _help(options[name], parameter) if name in options else _ARGUMENTS.get(name, "")
        lines += textwrap.wrap(text, _WIDTH, initial_indent="    ", subsequent_indent="    ")
    about, heading, examples = (inspect.getdoc(job) or "").partition(_EXAMPLES)
    text = "\n\n".join([about.strip(), "\n".join(lines), heading + examples]).strip()
    return own.replace(parameters=list(parameters.values())), text


def spelled(annotation: Any) -> str:
    """A type as source code has it, with the bare names of its classes."""
    text = inspect.formatannotation(annotation).replace("NoneType", "None")
    return re.sub(r"\b(?:\w+\.)+(?=\w)", "", text)


def _options_of(name: str) -> dict[str, click.Option]:
    command = commands.get_command(click.Context(commands), name)
    options = (each for each in (command.params if command else ()) if isinstance(each, click.Option))
    return {str(option.name): option for option in options if option.name not in _ONLY_FOR_COMMANDS}


def _keyword(option: click.Option, *, has_result: bool) -> inspect.Parameter:
    name, declared = str(option.name), option.declared if isinstance(option, DeclaredOption) else None
    default: object
    if declared is None:
        kind: Any = _BY_CLICK_TYPE.get(option.type, str)
        kind = kind | Iterable[kind] if option.multiple else kind
        default = False if option.is_flag else None
    else:
        kind = _declared_type(declared)
        default = None if has_result or declared.default == () else declared.default
    kind = _BY_NAME.get(name, kind)
    annotation = kind | None if default is None else kind
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _declared_type(declared: Field[Any]) -> Any:
    """What `core.options.parsing` reads for an option of this kind and placeholder."""
    kind, placeholder = declared.metadata["kind"], declared.metadata["metavar"] or ""
    if kind == "names" and "=" in placeholder:
        return str | float | Sequence[str] | Mapping[str, str | float]
    if kind in _BY_KIND:
        return _BY_KIND[kind]
    others = [int] if takes_count(placeholder) else []
    others += [_BY_PLACEHOLDER[word] for word in placeholder.split("|") if word in _BY_PLACEHOLDER]
    return reduce(operator.or_, others, str)


def _help(option: click.Option, parameter: inspect.Parameter) -> str:
    text = as_keywords(option.help or "").replace("be repeated", "be a list")
    text, _, default = text.partition("  [default: ")
    is_told = parameter.default is not None or (isinstance(option, DeclaredOption) and option.declared)
    return text if is_told or not default else f"{text} By default {default.removesuffix(']')}."
