"""Find again the files that a result was made from."""

from dataclasses import dataclass, field

from fleetwatch.core.errors import InputError
from fleetwatch.core.text import some
from fleetwatch.sources.finding.files import File
from fleetwatch.sources.finding.search import find_files
from fleetwatch.store.deliveries import Delivered

_MOST_NAMED = 10


@dataclass
class Inputs:
    locations: list[str] = field(default_factory=list)  # to read, in order
    gone: list[str] = field(default_factory=list)
    held: list[str] = field(default_factory=list)  # tables in memory
    changed: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)  # delivered more than once, with other contents

    def losses(self) -> list[str]:
        """What is wrong, in clauses."""
        kinds = {"input(s) are gone": self.gone, "input(s) have changed since they were read": self.changed}
        told = [f"{len(own):,} {what}: {named(own)}" for what, own in kinds.items() if own]
        return told + ["some rows were given as tables in memory, which are not kept"] * bool(self.held)


def named(paths: list[str]) -> str:
    return some(paths, _MOST_NAMED)


def find_again(files: list[Delivered]) -> Inputs:
    inputs, found = Inputs(), _find_all([file["path"] for file in files if "/" in file["path"]])
    for file in files:
        path = file["path"]
        if "/" not in path:
            inputs.held.append(path)
        elif (now := found.get(path)) is None:
            inputs.gone.append(path)
        else:
            inputs.locations.append(now.location)
            if file["fingerprint"] not in (None, now.fingerprint) and now.location == path:
                inputs.changed.append(path)
            if file["replaced"]:
                inputs.replaced.append(path)
    inputs.locations = list(dict.fromkeys(inputs.locations))
    return inputs


def _find_all(paths: list[str]) -> dict[str, File]:
    """By path. They are looked for together first, so that a table's log is read once."""
    found = {file.path: file for file in _find(paths)}
    for path in paths:
        archive, is_member, _ = path.partition(".zip/")
        if path not in found and (own := _find([path]) or _find([f"{archive}.zip"] if is_member else [])):
            found[path] = own[0]
    return found


def _find(paths: list[str]) -> list[File]:
    try:
        return find_files(paths, [])
    except InputError:
        return []
