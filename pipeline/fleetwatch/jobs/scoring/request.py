"""From the options that a run was given to those that it runs with: patterns, and `--auto`."""

import gc
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fleetwatch.core.chosen import CONFIG, TAG_LIST, Choice
from fleetwatch.core.options.moves import SignalEntry
from fleetwatch.core.options.parsing import build, stated_options
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Resources, Settings
from fleetwatch.engine.budget import give_back_memory
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.jobs.scoring.intake import gather_options, on_workers, take_logs
from fleetwatch.methods.table import method_class
from fleetwatch.monitors.charts.design import ChartDesign
from fleetwatch.sources.opening import columns_of
from fleetwatch.stages.choose.config import config_text, with_logs_from
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.rows.recipe import Recipe, with_patterns_expanded
from fleetwatch.stages.rows.renames import with_renames
from fleetwatch.stages.rows.tag_list import GUESSED, tag_list_text
from fleetwatch.stages.score.maintenance import Components
from fleetwatch.store.stored import Stored

_TITLE = "What `fleetwatch run --auto` chose. Edit it, and run again with --config and --overwrite."


@dataclass(frozen=True)
class Request:
    """The options of a run, checked as far as they can be without the data."""

    reading: Reading
    settings: Settings
    resources: Resources
    logs: Mapping[str, object]  # a file or a table, by the name of its option
    chosen: list[Choice] = field(default_factory=list)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Request":
        given = gather_options(options, Reading, Settings, Resources)
        logs = take_logs(given)
        settings = build(Settings, given)
        method_class(settings.method)
        settings.check()
        ChartDesign.of(settings)
        return cls(build(Reading, given), settings, build(Resources, given), logs)

    def renamed(self, stored: Stored | None, warnings: list[str]) -> "Request":
        """With the list of `--rename` read. A `stored` result keeps its names."""
        return replace(self, reading=with_renames(self.reading, self.logs["rename"], stored, warnings))

    def as_given(self, data: object) -> "Request":
        settings = with_patterns_expanded(self.settings, self.reading, lambda: columns_of(data, self.reading))
        return replace(self, settings=settings)

    def completed(self, command: Command, data: object) -> "Request":
        """With whatever was not given chosen from `data`."""
        from fleetwatch.stages.choose.archive import open_archive
        from fleetwatch.stages.choose.auto import choose_settings

        with command.timing("choose"):
            spread = on_workers(command.workers, data, command.folder)
            archive = open_archive(data, self.reading, self.settings.outputs, spread, self.settings)
            settings = with_patterns_expanded(self.settings, archive.reading, lambda: archive.kinds)
            settings, chosen = choose_settings(archive, settings, self.logs)
        gc.collect()
        give_back_memory()
        return replace(self, reading=archive.reading, settings=settings, chosen=chosen)


def keep_config(command: Command, recipe: Recipe, chosen: list[Choice], *, overwrite: bool) -> None:
    """Write the options that give this result again. The file is there to be edited, so edits are kept."""
    options = with_logs_from(None, stated_options(recipe.reading, recipe.settings))
    text, folder = config_text(_TITLE, options, chosen).encode(errors="replace"), command.folder
    if overwrite or folder.size(CONFIG) is None or command.transaction.old is None:
        folder.replace(CONFIG, text)
    elif folder.read(CONFIG) != text:
        command.warnings.append(
            f"{CONFIG} in the result was edited, and is left as it is. Give it as --config to use it."
        )


def keep_tag_list(command: Command, recipe: Recipe, model: FleetModel) -> None:
    """Write what was guessed of the signals, for `--signals`. A file that is there may have been edited.

    Guessed components are marked, for one that is declared keeps its signals out of the others' incidents.
    """
    if command.folder.size(TAG_LIST) is None:
        outputs, uoms, components = (
            recipe.settings.outputs,
            recipe.shown_uoms,
            Components(recipe, model).names,
        )
        entries: list[SignalEntry] = [
            {"component": component + GUESSED, "measure": uoms.get(output, ""), **own}
            for output, own, component in zip(outputs, recipe.listed, components, strict=True)
        ]
        command.folder.replace(TAG_LIST, tag_list_text(outputs, entries).encode(errors="replace"))
