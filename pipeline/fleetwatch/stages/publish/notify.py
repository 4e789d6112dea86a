"""Send what paged to people, through Apprise. A URL holds secrets, so nothing of it is stored or printed."""

import contextlib
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import read_config
from fleetwatch.core.status import PRIORITIES
from fleetwatch.core.text import one_line
from fleetwatch.store.summary import Page

VARIABLE = "FLEETWATCH_NOTIFY"
_PATIENCE = 60  # seconds for one recipient, who may answer so slowly that no socket times out
_MOST_TOLD = 10  # pages in a message
_LONGEST_NAME = 40  # characters, in the title


class Message(NamedTuple):
    title: str
    body: str
    urgent: bool


class Recipient(NamedTuple):
    number: int  # its place among the URLs, from 1
    service: Any  # Apprise's

    def __repr__(self) -> str:
        return f"recipient {self.number} ({self.service.service_name})"

    def send(self, message: Message) -> bool:
        import apprise

        kind = apprise.NotifyType.FAILURE if message.urgent else apprise.NotifyType.WARNING
        with _silenced():
            outcome = apprise.Apprise(self.service).notify(
                message.body, message.title, kind, body_format=apprise.NotifyFormat.TEXT, timeout=_PATIENCE
            )
        return bool(outcome)


def recipients(given: str | Iterable[str] | None, config: str | os.PathLike[str] | None) -> list[Recipient]:
    """Those of the URLs that were `given`, or else of the config's, or else of the environment's."""
    if given is None and config is not None:
        given = read_config(config).get("notify")
    if given is None:
        given = os.environ.get(VARIABLE, "").strip() or ()
    urls = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not urls:
        return []
    try:
        import apprise
    except ImportError:
        raise InputError("--notify needs Apprise. Install it: pip install 'fleetwatch[notify]'") from None
    services = apprise.Apprise()
    with _silenced():
        for number, url in enumerate(urls, 1):
            known = len(services)
            if not (isinstance(url, str) and services.add(url) and len(services) > known):
                raise InputError(
                    f"Entry {number} of --notify or {VARIABLE} is not a URL that Apprise knows. It is not "
                    "shown here, as it may hold a secret. Write one such as "
                    "mailtos://USER:PASSWORD@example.com?to=ops@example.com"
                )
    return [Recipient(number, service) for number, service in enumerate(services, 1)]


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """These libraries log URLs and servers' answers."""
    logs, handler = [logging.getLogger(name) for name in ("apprise", "urllib3")], logging.NullHandler()
    with contextlib.ExitStack() as stack:
        for log in logs:
            stack.callback(setattr, log, "propagate", log.propagate)
            stack.callback(log.removeHandler, handler)
            log.propagate = False
            log.addHandler(handler)
        yield


def compose(pages: Sequence[Page], name: str) -> Message:
    """For the result `name`, the most serious first. An incident is told once, as its first entry has it."""
    latest: dict[str, Page] = {}
    for page in pages:
        latest.setdefault(page["id"], page)
    ordered = sorted(latest.values(), key=lambda page: -PRIORITIES.index(page["priority"]))
    worst, others = ordered[0], len(ordered) - 1
    title = f"{worst['priority'].upper()}: {_who(worst)[:_LONGEST_NAME]}"
    title += f" and {others:,} more" if others else ""
    told = [_paragraph(page) for page in ordered[:_MOST_TOLD]]
    if more := len(ordered[_MOST_TOLD:]):
        told.append(f"The report has {more:,} more.")
    return Message(f"{title} (fleetwatch, {one_line(name)})", "\n\n".join(told), worst["priority"] == "high")


def _paragraph(page: Page) -> str:
    """Users' text can pass for neither a mail's header nor another page."""
    lines = f"{page['priority'].upper()}: {_who(page)}", page["description"], f"Id: {page['id']}"
    return "\n".join(map(one_line, lines))


def _who(page: Page) -> str:
    return "several units together" if page["unit"] is None else one_line(page["unit"])
