"""Write options as a config for `run`."""

import json
import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from fleetwatch.core.chosen import LEFT_OUT, Choice
from fleetwatch.core.options.parsing import HeldTable
from fleetwatch.core.options.settings import TABLE_OPTIONS
from fleetwatch.core.text import one_line

_WIDTH = 108  # of a comment


def config_text(title: str, options: Mapping[str, object], chosen: Sequence[Choice] = ()) -> str:
    """TOML for `--config`, with the reasons for each option above it."""
    lines = [*_comment(title)]
    for name in dict.fromkeys([*options, *(choice["option"] for choice in chosen)]):
        reasons = [choice for choice in chosen if choice["option"] == name]
        if reasons:
            lines.append("")
        for choice in reasons:
            lines += _comment(_explained(choice))
        if name in options:
            lines.append(_assignment(name, options[name]))
    return "\n".join(lines) + "\n"


def _explained(choice: Choice) -> str:
    value = choice["value"]
    subject = ", ".join(value) if isinstance(value, list) else value or f"No {choice['option']}"
    return f"{'Left out ' * (choice['option'] == LEFT_OUT)}{subject}: {choice['reason']}."


def _comment(text: str) -> Iterator[str]:
    return (f"# {line}" for line in textwrap.wrap(one_line(text), _WIDTH, subsequent_indent="  "))


def _assignment(name: str, value: object) -> str:
    if name in (*TABLE_OPTIONS, "join") and HeldTable.WORD in (value if isinstance(value, list) else [value]):
        return f"# {name} was a table in memory. Give it again."
    if isinstance(value, float):
        return f"{name} = {value!r}"  # inf too
    # JSON's strings, whole numbers, booleans and lists are TOML's, but for this one character.
    return f"{name} = " + json.dumps(value, ensure_ascii=False, indent=2).replace("\x7f", "\\u007f")


def with_logs_from(folder: str | None, options: Mapping[str, object]) -> dict[str, object]:
    """`run` looks for a log beside its config first. Without a `folder`, paths become absolute."""
    moved = dict(options)
    for name in TABLE_OPTIONS:
        if isinstance(path := options.get(name), str) and os.path.exists(path) and not os.path.isabs(path):
            moved[name] = os.path.abspath(path) if folder is None else os.path.relpath(path, folder)
    return moved
