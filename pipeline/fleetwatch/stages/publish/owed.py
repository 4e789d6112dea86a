"""News stays owed until it has been told, whatever becomes of the command that found it.

Before a command commits, it writes its news to a small file for each recipient, and the manifest names those
files. Telling a recipient deletes its file. The next command that pages adds whatever is left to its own
news. So a page may come twice after a kill, but it is not lost.

The news is whatever `without_news` takes out of a summary: lists of entries, and counts.
"""

import contextlib
import json
from collections.abc import Mapping
from typing import Any, cast

from fleetwatch.core.errors import FleetwatchError
from fleetwatch.stages.publish.news import without_news
from fleetwatch.store.folder import Folder
from fleetwatch.store.manifest import Contents
from fleetwatch.store.summary import Page, Summary
from fleetwatch.store.writing import Transaction

CALLER = "caller"  # the recipient that gets the summary and the exit status

Untold = dict[str, Any]  # the keys of a summary that hold news, nested as they are there


def record(contents: Contents, transaction: Transaction) -> Untold:
    """Owe the caller the news in `contents`, and what it was owed before. Returns the two together.

    Call it before the commit.
    """
    summary = contents["summary"]
    news = _sum(_difference(summary, without_news(summary)), _arrears(transaction, CALLER))
    _owe(contents, transaction, CALLER, news)
    return news


def record_pages(contents: Contents, transaction: Transaction, recipients: int) -> dict[str, list[Page]]:
    """The same for the URLs of `--notify`, which get only pages. Call it before `with_news`.

    They are known by their places in the list, since a URL holds secrets and a wrong one gets corrected.
    What is owed to a place that the list no longer has goes to all the others.
    """
    if not recipients:
        return {}
    names = [f"notify {number}" for number in range(1, recipients + 1)]
    gone = [name for name in _files(transaction) if name not in (CALLER, *names)]
    owed: dict[str, list[Page]] = {}
    for name in [*names, *gone]:
        arrears = (page for each in (name, *gone) for page in _arrears(transaction, each).get("pages", ()))
        pages = [] if name in gone else [*contents["summary"]["pages"], *arrears]
        _owe(contents, transaction, name, {"pages": pages} if pages else {})
        owed[name] = pages
    return {name: owed[name] for name in names}


def _owe(contents: Contents, transaction: Transaction, recipient: str, news: Untold) -> None:
    files = dict(contents.get("owed", _files(transaction)))
    files.pop(recipient, None)
    if news:
        with transaction.folder.create("state/owed", ".json") as sink:
            sink.write(json.dumps(news).encode())
        files[recipient] = sink.name
    contents["owed"] = files


def with_news(summary: Summary, news: Untold) -> Summary:
    """The summary with this news in place of its own."""
    return cast(Summary, _sum(without_news(summary), news))


def settle(contents: Contents, folder: Folder, recipient: str) -> None:
    """`recipient` has been told. This needs no lock, and if it fails they are only told again."""
    if name := contents.get("owed", {}).get(recipient):
        with contextlib.suppress(OSError, FleetwatchError):
            folder.remove([name])


def is_any(transaction: Transaction) -> bool:
    """Whether the result owes news to any recipient."""
    return any(transaction.folder.size(name) is not None for name in _files(transaction).values())


def _files(transaction: Transaction) -> dict[str, str]:
    return transaction.old.get("owed", {}) if transaction.old else {}


def _arrears(transaction: Transaction, recipient: str) -> Untold:
    if transaction.old is None or not (name := _files(transaction).get(recipient)):
        return {}
    try:
        return transaction.folder.read_json(name) or {}
    except ValueError:  # the file is damaged, but the summary has the latest of what it held
        summary = transaction.old["summary"]
        return _difference(summary, without_news(summary))


def _difference(summary: Mapping[str, Any], quiet: Mapping[str, Any]) -> Untold:
    return {
        key: _difference(value, quiet[key]) if isinstance(value, dict) else value
        for key, value in summary.items()
        if value != quiet.get(key)
    }


def _sum(first: Mapping[str, Any], second: Untold) -> Untold:
    """Lists are joined, and counts are added."""
    total = dict(first)
    for key, value in second.items():
        if total.get(key) is None:
            total[key] = value
        else:
            total[key] = _sum(total[key], value) if isinstance(value, dict) else total[key] + value
    return total
