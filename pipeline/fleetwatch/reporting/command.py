"""A command line that makes a result, rebuilt from its manifest."""

import re
import shlex
from dataclasses import fields
from typing import Any

from fleetwatch.store.stored import Stored

_MOST_FILES = 8


def options(stored: Stored) -> list[tuple[str, str | None]]:
    """Those that are not at their defaults, each with its value unless it is a flag."""
    found = []
    for group in (stored.reading, stored.settings):
        for spec in fields(group):
            if (value := getattr(group, spec.name)) != spec.default:
                found.append(("--" + spec.name.replace("_", "-"), None if value is True else _text(value)))
    return found


def command(stored: Stored) -> str:
    """INPUT stands for tables given in Python, and for files too many to list."""
    paths = list(dict.fromkeys(file["path"] for file in stored.manifest["inputs"]))
    inputs = [quoted(path) for path in paths] if 0 < len(paths) <= _MOST_FILES else ["INPUT..."]
    lines = [f"fleetwatch run {inputs[0]}", *inputs[1:], f"-o {quoted(stored.folder.url)}"]
    lines += [flag if value is None else f"{flag} {quoted(value)}" for flag, value in options(stored)]
    return " \\\n  ".join(lines)


def quoted(text: str) -> str:
    """For a shell. A page gets mailed, so a URL loses its password and any signature in its query."""
    if re.match(r"[\w+:]+://", text):
        text = re.sub(r"(?<=://)[^/]*@|\?.*=.*", "", text)
    return shlex.quote(text)


def _text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ",".join(value)
    return f"{value:.15g}" if isinstance(value, float) else str(value)
