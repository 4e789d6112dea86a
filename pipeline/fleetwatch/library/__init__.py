"""The jobs as Python users get them: with every keyword in view, and messages in their words."""

import functools
from collections.abc import Callable
from typing import Any

from fleetwatch.core.caller import answering, called_from
from fleetwatch.library.keywords import documented


def public(job: Callable[..., Any]) -> Callable[..., Any]:
    """The job gets only the keywords that were given, and checks them itself."""

    @functools.wraps(job)
    def function(*arguments: Any, **keywords: Any) -> Any:
        with called_from(python=True), answering():
            return job(*arguments, **keywords)

    signature, function.__doc__ = documented(job)
    function.__signature__ = signature  # type: ignore[attr-defined]
    function.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
    function.__annotations__["return"] = signature.return_annotation
    function.__module__ = "fleetwatch"
    return function
