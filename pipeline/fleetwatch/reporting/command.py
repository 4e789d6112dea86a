"""A command line that makes a result, rebuilt from its manifest."""

import os
import re
import shlex
from typing import Any

from fleetwatch.core.options.parsing import flag, join_names, stated_options
from fleetwatch.core.options.settings import SCORE_OPTIONS
from fleetwatch.store.stored import Stored

_MOST_FILES = 8


def command(stored: Stored) -> dict[str, list[str] | None]:
    """The command's "lines", and for a result of `score` the options that its "model" was fitted with.

    INPUT stands for tables given in Python, and for files too many to list.
    """
    paths = list(dict.fromkeys(file["path"] for file in stored.manifest["inputs"]))
    named = 0 < len(paths) <= _MOST_FILES and all(os.path.isabs(path) or "://" in path for path in paths)
    inputs = [quoted(path) for path in paths] if named else ["INPUT..."]
    options, fixed, job = _options(stored.settings), [], "run"
    if stored.manifest["summary"]["job"]["command"] == "score":
        fixed, job = [options.pop(name) for name in list(options) if name not in SCORE_OPTIONS], "score MODEL"
    lines = [f"fleetwatch {job} {inputs[0]}", *inputs[1:], f"-o {quoted(stored.folder.url)}"]
    lines += [*_options(stored.reading).values(), *options.values()]
    return {"lines": lines, "model": fixed or None}


def quoted(text: str) -> str:
    """For a shell. A page gets mailed, so a URL loses its password and any signature in its query."""
    if re.match(r"[\w+:]+://", text):
        text = re.sub(r"(?<=://)[^/]*@|\?.*=.*", "", text)
    return shlex.quote(text)


def typed(name: str, value: object) -> list[str]:
    """An option as the words of a command line, before any quoting for the shell."""
    if value is True:
        return [flag(name)]
    if not isinstance(value, list | tuple):
        texts = [f"{value:.15g}" if isinstance(value, float) else str(value)]
    elif name == "join":  # given once for each file
        texts = list(value)
    else:
        texts = [join_names(value)]
    words = []
    for text in texts:
        words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return words


def _options(group: Any) -> dict[str, str]:
    """Those that are not at their defaults, as they are typed."""
    return {name: " ".join(map(quoted, typed(name, value))) for name, value in stated_options(group).items()}
