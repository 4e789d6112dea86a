"""Print what was chosen, and why."""

import shutil
import textwrap
from collections.abc import Iterator, Sequence

from fleetwatch.cli.common import plain
from fleetwatch.cli.printing.layout import WIDTH
from fleetwatch.core.chosen import LEFT_OUT, Choice
from fleetwatch.core.options.parsing import flag
from fleetwatch.core.text import some

_MOST_NAMES = 6  # of those left out for one reason
_LEAST_WIDTH = 60
_LABEL = 14


def choice_lines(chosen: Sequence[Choice]) -> Iterator[str]:
    width = min(max(shutil.get_terminal_size((WIDTH, 0)).columns, _LEAST_WIDTH), WIDTH)
    before = None
    for choice in chosen:
        option, value = choice["option"], choice["value"]
        label = "left out" if option == LEFT_OUT else flag(option)
        if isinstance(value, list):
            value = some(value, _MOST_NAMES if option == LEFT_OUT else len(value))
        yield from textwrap.wrap(
            plain(f"{value or 'none'}: {choice['reason']}"),
            width,
            initial_indent=f"  {label * (option != before):<{_LABEL - 2}}",
            subsequent_indent=" " * (_LABEL + 2),
            break_long_words=False,
            break_on_hyphens=False,
        )
        before = option
