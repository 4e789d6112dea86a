"""Turn options as users give them, in any of the three places, into settings."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from numbers import Real
from typing import Any, TypeVar

from fleetwatch.core.errors import InputError, suggest

T = TypeVar("T")
# These may be in a config, but not in a result.
COMMAND_FLAGS = ("auto", "overwrite", "keep_sorted", "fail_on_alarm", "fail_on_new_alarm")
NOT_STORED = (*COMMAND_FLAGS, "notify")
_QUOTED = re.compile(r'"(?:[^"]|"")*"')


class HeldTable(str):
    """A table in memory, given where a file's name goes. Copied, stored or sent, it is only a word."""

    WORD = "(table)"
    table: Any

    def __new__(cls, table: Any) -> "HeldTable":
        held = super().__new__(cls, cls.WORD)
        held.table = table
        return held

    def __reduce_ex__(self, protocol: object) -> tuple[type[str], tuple[str]]:
        return str, (self.WORD,)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def build(group: type[T], given: Mapping[str, Any]) -> T:
    """Make one settings dataclass from those of `given` that it has. None means "not given"."""
    specs = [f for f in fields(group) if f.metadata and given.get(f.name) is not None]  # type: ignore[arg-type]
    values = {}
    for spec in specs:
        value = given[spec.name]
        if takes_count(spec.metadata["metavar"]) and isinstance(value, Real) and value % 1 == 0:
            value = int(float(value))  # 300.0 is a count, and not a length of time
        values[spec.name] = _read(spec.name, spec.metadata["kind"], value)
    if "renamed" in given and hasattr(group, "renamed"):  # no option, but kept with them in a result
        values["renamed"] = tuple(map(tuple, given["renamed"]))
    return group(**values)


def stated_options(*groups: Any) -> dict[str, object]:
    """Those that differ from their defaults, as keywords. A field without metadata is no option."""
    options: dict[str, object] = {}
    for group in groups:
        for spec in fields(group):
            if spec.metadata and (value := getattr(group, spec.name)) != spec.default:
                options[spec.name] = list(value) if isinstance(value, tuple) else value
    return options


def takes_count(metavar: str | None) -> bool:
    """Whether an option's placeholder in the help, such as N|DURATION, allows a whole number."""
    return bool({"N", "K"} & set((metavar or "").split("|")))


def refuse_unknown(given: Mapping[str, Any], *groups: Any) -> None:
    known = [f.name for group in groups for f in fields(group) if f.metadata]
    for name in given:
        if name not in known:
            raise InputError(f"There is no option {name!r} here.{suggest(name, known)}")


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    import tomllib

    try:
        with open(path, "rb") as file:
            data = file.read(1 << 20)
        read = tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f'{path} is not TOML: {error}. Write lines such as outputs = ["a", "b"].') from None
    return {name.replace("-", "_"): value for name, value in read.items()}


def switched_on(name: str, given: bool, config: str | os.PathLike[str] | None) -> bool:
    """One of `COMMAND_FLAGS`, from the call or else from the config."""
    return given or (config is not None and _read(name, "flag", read_config(config).get(name, False)))


def split_names(text: str) -> tuple[str, ...]:
    """Split at commas, except inside brackets or double quotes, which names may hold."""
    names, depth, quoted = [""], 0, False
    for character in text:
        quoted ^= character == '"'
        if not quoted:
            depth = max(0, depth + (character in "([{") - (character in ")]}"))
        if character == "," and not depth and not quoted:
            names.append("")
        else:
            names[-1] += character
    return tuple(unquote(name) for name in names if name.strip())


def unquote(name: str) -> str:
    """Within double quotes, a quote of the name's own is written twice, as in CSV."""
    name = name.strip()
    return name[1:-1].replace('""', '"') if _QUOTED.fullmatch(name) else name


def join_names(names: Iterable[str]) -> str:
    """The text that `split_names` reads as these names."""

    def written(name: str) -> str:
        is_plain = split_names(f"{name},x") == (name, "x")
        return name if is_plain else '"' + name.replace('"', '""') + '"'

    return ",".join(map(written, names))


def _read(name: str, kind: str, value: Any) -> Any:
    if kind == "flag":
        if not isinstance(value, bool):
            raise InputError(f"{flag(name)} is {value!r}. It can be true or false.")
        return value
    if kind == "names" and isinstance(value, Mapping):
        return tuple(f"{key}={item}" for key, item in value.items())
    if kind == "names":
        many = hasattr(value, "__iter__") and not isinstance(value, str)
        return tuple(str(item) for item in value) if many else split_names(str(value))
    if kind == "files":
        files = value if isinstance(value, list | tuple) else [value]
        return tuple(
            _absolute(os.fspath(f)) if isinstance(f, str | os.PathLike) else HeldTable(f) for f in files
        )
    if kind == "text":
        if isinstance(value, list | tuple):
            return ",".join(map(str, value))
        if hasattr(value, "total_seconds"):
            return f"{value.total_seconds():f}s"
        return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    if kind == "tuning" and str(value).strip().lower() == "auto":
        return None
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number) or (kind == "integer" and not number.is_integer()):
        wanted = {"integer": "a whole number", "number": "a number", "tuning": "a number, or auto"}[kind]
        raise InputError(f"{flag(name)} is {value!r}. Give {wanted}.")
    return int(number) if kind == "integer" else number


def _absolute(path: str) -> str:
    """So that a later job finds it from any folder."""
    return path if "://" in path or path == HeldTable.WORD else os.path.abspath(os.path.expanduser(path))
