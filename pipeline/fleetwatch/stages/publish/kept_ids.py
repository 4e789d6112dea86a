"""Match the incidents of a result that is made again with those that it had, so that ids are kept."""

from collections import defaultdict
from dataclasses import dataclass, field

from fleetwatch.core.status import PRIORITIES
from fleetwatch.stages.publish.matching import Incident
from fleetwatch.stages.publish.news import MOST_TOLD
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.scored import Scored
from fleetwatch.store.folder import Folder
from fleetwatch.store.parts import read_table
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import Difference, Differences


@dataclass
class Matches:
    kept: list[dict[str, str]] = field(default_factory=list)  # for each block: by its own id, the one to keep
    still_needed: dict[str, str] = field(default_factory=dict)  # the same, of those that updates write again
    differences: list[Difference] = field(default_factory=list)
    found_again: int = 0

    def told(self) -> Differences:
        """The most serious first."""

        def seriousness(each: Difference) -> int:
            return max(PRIORITIES.index(name) for name in (each["priority"], each["was"]) if name)

        listed = sorted(self.differences, key=lambda each: (-seriousness(each), each["id"]))
        appeared, vanished = (sum(each[key] is None for each in listed) for key in ("was", "priority"))
        return {
            "found_again": self.found_again,
            "appeared": appeared,
            "vanished": vanished,
            "changed": len(listed) - appeared - vanished,
            "incidents": listed[:MOST_TOLD],
        }


def match_incidents(old: Stored, scored: list[Scored], folder: Folder, recipe: Recipe) -> Matches:
    """The new incidents are in `folder`, on the `old` result's clock."""
    renames = dict(recipe.reading.renamed)
    earlier: dict[str, list[Incident]] = defaultdict(list)
    for table in old.incidents(only_open=False):
        for incident in Incident.each_of(table, old.clock, old.manifest["columns"]["outputs"]):
            earlier[renames.get(incident.unit, incident.unit)].append(incident)
    matches = Matches()
    for outcome in scored:
        found: dict[str, list[Incident]] = defaultdict(list)
        for table in (each for part in outcome.parts["incidents"] for each in read_table(folder, part)):
            for incident in Incident.each_of(table, old.clock, recipe.settings.outputs):
                found[incident.unit].append(incident)
        matches.kept.append({})
        for unit, own in found.items():
            _match_unit(earlier.pop(unit, []), own, matches)
    matches.differences += [_difference(was, None) for own in earlier.values() for was in own]
    return matches


def _match_unit(earlier: list[Incident], found: list[Incident], matches: Matches) -> None:
    """One to one. Where several meet, the same id goes first, then the most serious, then the longest."""

    def claim(pair: tuple[Incident, Incident]) -> tuple[bool, int, float]:
        was, now = pair
        priority = PRIORITIES.index(was.priority) + PRIORITIES.index(now.priority)
        return was.id == now.id, priority, min(was.end, now.end) - max(was.start, now.start)

    left, unmatched = {each.id: each for each in earlier}, {each.id: each for each in found}
    pairs = [(left[now.id], now) for now in found if now.id in left]
    lost = [was for was in earlier if was.id not in unmatched]
    fresh = [now for now in found if now.id not in left]
    pairs += [(was, now) for now in fresh for was in lost if was.meets(now, or_component=True)]
    for was, now in sorted(pairs, key=claim, reverse=True):
        if was.id not in left or now.id not in unmatched:
            continue
        del left[was.id], unmatched[now.id]
        matches.found_again += 1
        if was.id != now.id:
            matches.kept[-1][now.id] = was.id
            if now.standing or now.by_peers:
                matches.still_needed[now.id] = was.id
        if was.priority != now.priority:
            matches.differences.append(_difference(was, now))
    matches.differences += [_difference(was, None) for was in left.values()]
    matches.differences += [_difference(None, now) for now in unmatched.values()]


def _difference(was: Incident | None, now: Incident | None) -> Difference:
    first, last = was or now, now or was
    assert first and last
    return {
        "id": first.id,
        "unit": last.unit,
        "priority": now.priority if now else None,
        "was": was.priority if was else None,
        "description": last.description,
    }
