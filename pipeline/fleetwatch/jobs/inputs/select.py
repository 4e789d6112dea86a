"""Choose the regression's inputs from a sample of the baseline, and write them as a config for `run`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from threadpoolctl import threadpool_limits

from fleetwatch.core.chosen import Choice
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import build, refuse_unknown, split_names, stated_options
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Settings
from fleetwatch.engine.progress import showing
from fleetwatch.jobs.scoring.intake import take_logs, warn
from fleetwatch.sources.formats import rereadable
from fleetwatch.sources.patterns import expand_patterns, key_columns
from fleetwatch.stages.choose.archive import Archive, open_archive
from fleetwatch.stages.choose.columns.candidates import Candidates, judged_rows, list_candidates
from fleetwatch.stages.choose.config import config_text, with_logs_from
from fleetwatch.stages.choose.pacing import Resampling
from fleetwatch.stages.choose.sample import Effort
from fleetwatch.stages.choose.study import draw_study
from fleetwatch.stages.choose.terms.search import OutputFit, Voted, held_out_fits, search_terms
from fleetwatch.stages.choose.terms.validation import residuals
from fleetwatch.stages.rows.recipe import with_patterns_expanded
from fleetwatch.store.provenance import refuse_replacing

_SETTINGS = ("outputs", "where", "baseline", "baseline_until", "exclude", "resets", "mode")
_TITLE = "Options for `fleetwatch run --config`, with the inputs that `fleetwatch select` chose."


class Sampled(TypedDict):
    rows: int
    units: int
    read: int


class Selected(TypedDict):
    """What `select` returns, and `--json` prints."""

    inputs: list[str]
    terms: list[Voted]
    left_out: list[str]
    groups: list[list[str]]
    candidates: list[str]
    lags: list[str]
    skipped: dict[str, str]
    wild_readings: dict[str, int]
    validation: dict[str, OutputFit]
    resample: Resampling | None
    sample: Sampled
    chosen: list[Choice]  # the unit and the time, where they were not given
    options: dict[str, Any]  # keywords for `run`
    config: str | None


def select(
    inputs: Any = None,
    output: str | os.PathLike[str] | None = None,
    *,
    data: Any = None,
    candidates: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] | None = None,
    max_terms: int = 10,
    seed: int = 0,
    overwrite: bool = False,
    **options: Any,
) -> Selected:
    """Choose terms that predict the `outputs`, and write a config to `output`, if that is given.

    In the answer, "inputs" holds the chosen terms, and "options" the keywords for `run`.

    Examples
    --------
    >>> chosen = fleetwatch.select(data="engines.parquet", outputs="bearing_1", ignore="bearing_*")
    >>> "oil_temp" in chosen["inputs"]
    True
    >>> tuned = fleetwatch.run("engines.parquet", **chosen["options"])
    """
    if (data is None) == (inputs is None):
        raise InputError(
            "Give the rows once, as the first argument or as `data`. Columns go in --candidates."
        )
    refuse_unknown({name: value for name, value in options.items() if name not in _SETTINGS}, Reading)
    logs = take_logs(options)
    reading, settings = build(Reading, options), build(Settings, options | {"seed": seed})
    settings.check()
    if not settings.outputs:
        raise InputError("Name the signals to predict with --outputs. `fleetwatch inspect` lists columns.")
    if not isinstance(max_terms, int | np.integer) or max_terms < 1:
        raise InputError(f"--max-terms is {max_terms!r}. Give a whole number from 1.")
    tables = {name: log for name, log in logs.items() if not isinstance(log, str | os.PathLike | None)}
    config = None if output is None else _free_path(output, overwrite, bool(tables))

    data = rereadable(inputs if data is None else data)
    archive = open_archive(data, reading, settings.outputs, settings=settings)
    if config is not None:
        named = filter(None, (settings.resets, settings.exclude, *reading.join))
        refuse_replacing(config, [*(table.file.location for table in archive.tables), *named])
    archive.require_units()
    settings, offered = _candidates(archive, settings, _names(candidates), _names(ignore))
    found = _judge(archive, settings, offered, logs, max_terms)
    stated = stated_options(
        archive.reading, replace(settings, seed=Settings.seed, inputs=tuple(found["inputs"]))
    )
    found["options"] = stated | tables
    if config is not None:
        found["config"] = str(config)
        _write(config, found)
    return found


def _candidates(
    archive: Archive, settings: Settings, given: Sequence[str], ignore: Sequence[str]
) -> tuple[Settings, Candidates]:
    """Both with their patterns expanded."""
    settings = with_patterns_expanded(settings, archive.reading, lambda: archive.kinds)
    taken = [*key_columns(archive.reading), *settings.outputs, *filter(None, [settings.mode])]

    def expanded(option: str, listed: Sequence[str], taken: Sequence[str]) -> Sequence[str]:
        return expand_patterns({option: listed}, lambda: archive.kinds, taken, ("number", "text"))[option]

    ignore = [name for item in ignore for name in expanded("ignore", [item], ())]  # patterns may overlap
    given = expanded("candidates", given, taken)
    return settings, list_candidates(archive, given, ignore, settings.outputs, settings.mode)


def _judge(
    archive: Archive, settings: Settings, offered: Candidates, logs: dict[str, Any], most: int
) -> Selected:
    outputs = settings.outputs
    study = draw_study(archive, settings, [*outputs, *offered.numbers], offered.categories, logs, Effort())
    warn(archive.warnings + study.source.warnings)
    rows = judged_rows(study, offered, outputs, has_modes=settings.mode is not None)
    y, blocks = study.table(outputs, rows), study.blocks(rows)
    with threadpool_limits(1), showing("Choosing terms", 1):
        found = search_terms(study, offered, rows, y, most, settings.seed)
        left = residuals(found.design, y, blocks)
        fits = held_out_fits(found.design, y, blocks, study.pacing.autocorrelation(left, rows))
    return Selected(
        inputs=[term["term"] for term in found.terms],
        terms=found.terms,
        left_out=found.left_out,
        groups=found.groups,
        candidates=list(offered),
        lags=list(study.pacing.lags),
        skipped=offered.skipped,
        wild_readings={name: count for name, count in study.outliers.items() if count},
        validation=dict(zip(outputs, fits, strict=True)),
        resample=study.pacing.resampling(left, rows),
        sample=Sampled(
            rows=len(rows), units=len(np.unique(study.sample.unit[rows])), read=study.sample.rows_read
        ),
        chosen=archive.chosen,
        options={},
        config=None,
    )


def _free_path(output: str | os.PathLike[str], overwrite: bool, has_tables: bool) -> Path:
    if has_tables:
        raise InputError("A config cannot hold a table. Give `resets` and `exclude` as files.")
    path = Path(output).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"Cannot write {output}. Name a file, such as fleet.toml, in a local folder that exists."
        )
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")
    return path


def _write(path: Path, found: Selected) -> None:
    text = config_text(_TITLE, with_logs_from(str(path.parent), found["options"]), found["chosen"])
    if resample := found["resample"]:
        text += f'# Averaging makes the residuals less autocorrelated:\n# resample = "{resample["period"]}"\n'
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


def _names(given: str | Sequence[str] | None) -> Sequence[str]:
    return split_names(given) if isinstance(given, str) else list(given if given is not None else ())
