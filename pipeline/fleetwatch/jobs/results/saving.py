"""Copy a result to another folder."""

import shutil

from fleetwatch.core.chosen import CONFIG, TAG_LIST
from fleetwatch.jobs.scoring.finishing import follow_with_report
from fleetwatch.jobs.scoring.intake import warn
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.manifest import listed_parts
from fleetwatch.store.stored import Stored
from fleetwatch.store.writing import writing

_TO_EDIT = (CONFIG, TAG_LIST)  # files beside the manifest that it does not list


def save_copy(stored: Stored, target: Folder, *, overwrite: bool) -> Stored:
    """The copy is whole or absent, like any result. It leaves out what only a repeated run would reuse."""

    def copy_parts() -> None:
        target.each(lambda part: _copy(part, stored.folder, target), listed_parts(stored.manifest))

    with writing(target) as transaction:
        if not overwrite:
            transaction.require_no_result()
        stored.refresh()
        stored.current(copy_parts)
        for name in _TO_EDIT:
            if stored.folder.size(name) is not None:
                target.replace(name, stored.folder.read(name))
        contents = stored.manifest.copy()
        contents["receipts"], contents["owed"] = [], {}
        saved = Stored(target, transaction.commit(contents))
        warn(follow_with_report(saved))
    return saved


def _copy(part: Part, source: Folder, target: Folder) -> None:
    """An earlier copy may have brought it already, since a part's name is never used for other content."""
    if target.fault(part, thorough=True) is None:
        return
    with source.open(part) as file, target.writing(part["path"]) as sink:
        shutil.copyfileobj(file, sink, 1 << 20)
        if sink.part()["xxh3"] != part["xxh3"]:
            raise source.damaged(part, "has changed since it was written")
