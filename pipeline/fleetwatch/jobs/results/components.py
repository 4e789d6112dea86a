"""The signals of the components that a log of failures names."""

import re
from collections.abc import Collection

from fleetwatch.store.stored import Stored

_SHORTEST = 3  # letters of an abbreviation
_NAMING_NO_PART = ("all", "both", "the")


def signals_by_component(stored: Stored, named: Collection[str]) -> dict[str, list[str]]:
    """As for `--resets`. A name that is not known in that way is looked for in the signals' own names."""
    if not named:
        return {}
    from fleetwatch.jobs.scoring.receiving import stored_components

    outputs, components = stored.settings.outputs, stored_components(stored)
    return {
        name: [outputs[j] for j in components.signals_of(name)] or _named_after(name, outputs)
        for name in sorted(named)
    }


def _named_after(component: str, outputs: Collection[str]) -> list[str]:
    """Those with its first word and most of the others. `Gen_Bear_Temp` has both of GENERATOR_BEARING."""

    def words_in(output: str) -> int:
        own = _words(output)
        held = [
            any(word.startswith(each) for each in own)
            for word in _words(component)
            if word not in _NAMING_NO_PART
        ]
        return sum(held) if held and held[0] else 0

    most = max(map(words_in, outputs))
    return [output for output in outputs if most and words_in(output) == most]


def _words(name: str) -> list[str]:
    return re.findall(rf"[^\W\d_]{{{_SHORTEST},}}", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
