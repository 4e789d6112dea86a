"""Whoever called a job: whether they write flags or keywords, and when they have had their answer."""

import contextlib
import keyword
import re
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import fields

from fleetwatch.core.errors import FleetwatchError
from fleetwatch.core.options.parsing import COMMAND_FLAGS
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Settings

# A flag, or else a quotation or a command line, in which flags stay as they are.
_TYPED = re.compile(
    r"(?<![^\s(])(?:--(?P<flag>[a-z][a-z0-9]*(?:-[a-z0-9]+)*)|(?P<output>-o))(?![\w/-]|\.\w)"
    r"|`[^`]*`|(?<!\w)'[^']*'(?!\w)|\"[^\"]*\""
)
_KEYWORDS = {"as": "verdict"}  # those that are not spelled like their flags

_writes_keywords: ContextVar[bool | None] = ContextVar("writes_keywords", default=None)
_once_answered: ContextVar[list[Callable[[], None]] | None] = ContextVar("once_answered", default=None)


@contextlib.contextmanager
def called_from(*, python: bool) -> Iterator[None]:
    """Word the errors and warnings within for that caller. The outermost one counts."""
    if _writes_keywords.get() is not None:
        yield
        return
    token = _writes_keywords.set(python)
    try:
        yield
    except FleetwatchError as error:
        error.args = tuple(worded(part) if isinstance(part, str) else part for part in error.args)
        raise
    finally:
        _writes_keywords.reset(token)


def worded(message: str) -> str:
    """Messages are written with flags. A caller in Python gets keywords in their place."""
    return as_keywords(message) if _writes_keywords.get() else message


def as_keywords(text: str) -> str:
    """`--baseline-until` becomes `baseline_until`, and `--overwrite` becomes `overwrite=True`."""
    declared = (*fields(Reading), *fields(Settings))
    switches = {*COMMAND_FLAGS, *(spec.name for spec in declared if spec.metadata.get("kind") == "flag")}

    def respelled(match: re.Match[str]) -> str:
        if match["output"]:
            return "`output`"
        if not match["flag"]:
            return match[0]
        name = _KEYWORDS.get(match["flag"], match["flag"].replace("-", "_"))
        if name in switches:
            return f"`{name}=True`"
        return f"`{name}_`" if keyword.iskeyword(name) else f"`{name}`"

    return _TYPED.sub(respelled, text)


@contextlib.contextmanager
def answering() -> Iterator[None]:
    """The caller has the answer when this, and each of these around it, has ended without an error."""
    actions: list[Callable[[], None]] = []
    token = _once_answered.set(actions)
    try:
        yield
    finally:
        _once_answered.reset(token)
    for action in actions:
        once_answered(action)


def once_answered(action: Callable[[], None]) -> None:
    """Do this when the caller has the answer, or now if nobody will say when that is."""
    actions = _once_answered.get()
    if actions is None:
        action()
    else:
        actions.append(action)
