"""What the jobs share on the way out: the summary, the commit and the report."""

import contextlib
import os
from collections.abc import Callable, Collection
from dataclasses import asdict
from operator import itemgetter

from fleetwatch.core.caller import once_answered
from fleetwatch.core.errors import FleetwatchError, InputError
from fleetwatch.core.options.parsing import HeldTable, flag
from fleetwatch.core.options.settings import TABLE_OPTIONS
from fleetwatch.jobs.results.result import REPORT, Result
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.jobs.scoring.intake import warn
from fleetwatch.sources.base import Source
from fleetwatch.stages.publish import owed
from fleetwatch.stages.publish.draft import Draft
from fleetwatch.stages.publish.manifest import jsonable, publish
from fleetwatch.stages.publish.news import without_news
from fleetwatch.stages.publish.notify import compose
from fleetwatch.stages.publish.warnings import model_warnings, name_warnings
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.store.folder import Folder
from fleetwatch.store.manifest import MANIFEST, Contents
from fleetwatch.store.provenance import absolute, add_paths, is_same_folder
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import Page
from fleetwatch.store.writing import Transaction

_TITLE, _HEAD_BYTES = b"<title>fleetwatch report</title>", 2048  # by which a page is known to be ours


def finish(command: Command, draft: Draft) -> Result:
    folder = command.folder
    command.warnings += name_warnings(folder, draft.parts["units"], draft.logs)
    of_model = model_warnings(draft.recipe, draft.model)
    command.warnings += of_model
    same_model = draft.earlier is not None and draft.earlier.manifest["model"]["key"] == draft.model.key()
    with command.timing("publish"):
        unlisted = _unlisted_paths(command, draft)
        draft.parts["paths"] = add_paths(folder, draft.parts.get("paths", []), unlisted)
        contents = publish(draft, folder, command.record(), command.transaction.old)
    if draft.earlier:
        follow_with_forecast(command, contents, draft.earlier)
    elif draft.replaces and "forecast" in draft.replaces.manifest["summary"]:
        _remake_forecast(command, contents, draft.replaces)
    return commit_news(command, jsonable(contents), of_model if same_model else ())


def follow_with_forecast(command: Command, contents: Contents, earlier: Stored) -> None:
    """If the `earlier` result had a forecast, make it again in `contents`."""
    if "forecast" in earlier.manifest["summary"]:
        from fleetwatch.stages.forecast.table import refresh_forecast

        with command.timing("forecast"):
            refresh_forecast(contents, earlier, command.workers)


def _remake_forecast(command: Command, contents: Contents, old: Stored) -> None:
    """Its plan holds only for the same folder and outputs."""
    same_outputs = old.manifest["columns"]["outputs"] == contents["columns"]["outputs"]
    if same_outputs and is_same_folder(old.folder, command.folder):
        follow_with_forecast(command, contents, old)
    else:
        command.warnings.append("The forecast was not carried over. `fleetwatch forecast` makes it again.")


def _unlisted_paths(command: Command, draft: Draft) -> set[str]:
    """What was read, but is not among the manifest's inputs."""
    settings = draft.recipe.settings
    given = *(getattr(settings, name) for name in TABLE_OPTIONS), *draft.recipe.reading.join
    named = (absolute(path) for path in given if path and path != HeldTable.WORD)
    return {*command.paths, *named} - {file["path"] for file in draft.inputs}


def commit_news(command: Command, contents: Contents, known: Collection[str] = ()) -> Result:
    """`commit`, for a command that pages. It also tells the news that an earlier one never got to tell."""
    pages = owed.record_pages(contents, command.transaction, len(command.recipients))
    news = owed.record(contents, command.transaction)
    contents["summary"] = owed.with_news(contents["summary"], news)
    result = commit(command, contents, known, then=lambda: _notify(command, contents, pages))
    once_answered(lambda: owed.settle(contents, command.folder, owed.CALLER))
    return result


def _notify(command: Command, contents: Contents, pages: dict[str, list[Page]]) -> None:
    name = os.path.basename(command.folder.url.rstrip("/"))
    for recipient, (key, own) in zip(command.recipients, pages.items(), strict=True):
        if not own or recipient.send(compose(own, name)):
            owed.settle(contents, command.folder, key)
        else:
            command.unsent.append(recipient.number)
            command.warnings.append(
                f"The message to {recipient} of --notify could not be sent. The result is up to date, and "
                "the next update with --notify sends it. `apprise -vv -b test URL` shows why it fails."
            )


def commit(
    command: Command, contents: Contents, known: Collection[str] = (), then: Callable[[], None] = lambda: None
) -> Result:
    """`then` comes before the report. The `known` warnings stay in the summary, but are not given again."""
    stored = Stored(command.folder, command.transaction.commit(contents))
    then()
    with contextlib.nullcontext() if stored.settings.no_report else command.timing("report"):
        command.warnings += follow_with_report(stored)
    warn([text for text in command.warnings if text not in known])
    return Result(stored, command.record())


def follow_with_report(stored: Stored) -> list[str]:
    """Bring the report in line with a result that was just committed. A failure is then only a warning."""
    try:
        if stored.settings.no_report:
            _remove_report(stored.folder)
        else:
            _write_report(stored)
    except BaseException as error:
        with contextlib.suppress(OSError, FleetwatchError):
            _remove_report(stored.folder)  # it tells of the earlier result
        if not isinstance(error, OSError | MemoryError | FleetwatchError):
            raise
        cause = str(error).rstrip(".") or "out of memory"
        return [f"The result was written, but not its report: {cause}. `fleetwatch report` writes it."]
    return []


def _remove_report(folder: Folder) -> None:
    size = folder.size(REPORT)
    if size and _TITLE in bytes(folder.read_range(REPORT, 0, min(size, _HEAD_BYTES))):
        folder.remove([REPORT])


def finish_unchanged(command: Command, stored: Stored) -> Result:
    """For a command that found nothing new. An earlier one may have been cut off before its report."""
    summary = stored.manifest["summary"]
    quiet = without_news(summary)  # or a script that reads it would page again
    if quiet != summary or owed.is_any(command.transaction):
        stored.manifest["summary"] = quiet
        return commit_news(command, stored.manifest)
    command.transaction.sweep()
    if not stored.settings.no_report:
        _write_report(stored)
    warn(command.warnings)
    return Result(stored, command.record())


def _write_report(stored: Stored) -> None:
    from fleetwatch.reporting.page import render

    stored.folder.replace(REPORT, render(stored).encode())


def refuse_another(
    transaction: Transaction, recipe: Recipe, source: Source, model: str | None = None
) -> None:
    """A finished result may be made again as it is, but not be replaced by another unasked."""
    if transaction.hides_amendments:
        raise InputError(
            f"{transaction.folder.url}/{MANIFEST} is damaged or missing, and replacing the result would lose "
            "any updates and decisions that it holds. Restore the file from a copy, choose another folder, "
            "or give --overwrite to start afresh."
        )
    if (old := transaction.old) is None:
        return
    new = jsonable(asdict(recipe.reading) | asdict(recipe.settings))
    was = old["reading"] | old["settings"]
    new.pop("renamed")  # which `--rename` stands for
    changed = [flag(name) for name in new if new[name] != was.get(name, new[name])]
    identity = itemgetter("path", "fingerprint")
    if list(map(identity, old["inputs"])) != list(map(identity, source.files)):
        changed.append("the input")
    if [join["fingerprint"] for join in old["joins"]] != [join["fingerprint"] for join in source.joins]:
        changed.append("a joined table")
    if model is not None and model != old["model"]["key"]:
        changed.append("the model")
    if changed:
        raise InputError(
            f"The output already holds a result that differs in {', '.join(changed)}. Give --overwrite "
            "to replace it, which reuses what it can, or choose another folder."
        )
