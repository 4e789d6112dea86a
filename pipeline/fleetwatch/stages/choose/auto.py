"""`--auto`: choose whatever a run was not given, from the columns' names and a bounded sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from fleetwatch.core.chosen import LEFT_OUT, Choice, grouped
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.settings import Settings
from fleetwatch.core.terms import Factor, spell
from fleetwatch.methods.table import METHODS
from fleetwatch.sources import names
from fleetwatch.sources.tables import Kind
from fleetwatch.stages.choose import periods
from fleetwatch.stages.choose.archive import Archive
from fleetwatch.stages.choose.columns.meanings import Meaning, meanings_of
from fleetwatch.stages.choose.columns.roles import (
    NO_PART,
    Given,
    Roles,
    assign_roles,
    leave_controls,
    ruled_out,
)
from fleetwatch.stages.choose.columns.screening import OFTEN_MISSING
from fleetwatch.stages.choose.columns.site import has_sites, named_as_site
from fleetwatch.stages.choose.sample import Effort
from fleetwatch.stages.choose.study import Study, draw_study
from fleetwatch.stages.choose.terms.design import Term
from fleetwatch.stages.choose.terms.forward import find_curves, find_terms
from fleetwatch.stages.choose.terms.sharing import sharing_gain
from fleetwatch.stages.rows.recipe import Wanted

_MOST_COLUMNS = 300  # to choose among
# The sample fits the least `--memory`, and is the same for any, so that memory changes no choice.
_SAMPLE_VALUES = 2_500_000
_TYPED_CELLS, _TEXT_CELLS = 280_000_000, 25_000_000  # are read in a few seconds
_KEY_COST = 20  # sorting a row by unit and time costs as much as reading this many typed cells
_READING = ("unit", "unit_from_path", "wide", "time", "tag", "value", "quality")
_ORDER = (*_READING, "site", "outputs", "inputs", "where", "baseline", "mu", LEFT_OUT)


@dataclass(frozen=True)
class Cast:
    """The columns' parts, and the sample that they were judged on."""

    study: Study  # in which only the baseline's working rows are usable
    meanings: dict[str, Meaning]
    inputs: list[Term]  # given and chosen
    outputs: list[Factor]
    roles: Roles
    site: str | None
    filter: periods.Filter | None


def choose_settings(
    archive: Archive, given: Settings, logs: Mapping[str, object]
) -> tuple[Settings, list[Choice]]:
    """`given` with conditions, signals, filter and baseline filled in and its inputs shaped, and why."""
    cast = cast_columns(archive, given, logs)
    settings = with_roles(given, cast.roles)
    chosen = archive.chosen + role_choices(given, cast.roles)
    if cast.site is not None:
        settings = replace(settings, site=cast.site)
        chosen.append(Choice(option="site", value=cast.site, reason="named so, and each unit keeps to one"))
    if cast.filter is not None:
        settings = replace(settings, where=cast.filter.where)
        chosen.append(Choice(option="where", value=cast.filter.where, reason=cast.filter.reason))
    if not given.bounded:
        running = 1.0 if cast.filter is None else cast.filter.share
        baseline, reason = periods.choose_baseline(cast.study, running, given.resample)
        settings = replace(settings, baseline=baseline)
        chosen.append(Choice(option="baseline", value=baseline, reason=reason))

    inputs, shapes = _shape(cast, settings)
    settings = replace(settings, inputs=tuple(inputs.values()))
    if _learns_pull(given) and (gain := sharing_gain(cast.study, [*inputs], cast.outputs)):
        settings = replace(settings, mu=math.inf)
        reason = f"slopes shared by the units take {min(gain, 0.99):.0%} off the squared error on unseen rows"
        chosen.append(Choice(option="mu", value="inf", reason=reason))
    return settings, sorted(chosen + shapes, key=lambda choice: _ORDER.index(choice["option"]))


def _learns_pull(settings: Settings) -> bool:
    """Whether one pull on all units' slopes is left to the default method."""
    one_fleet = settings.group is None and settings.clusters is None
    return settings.method == Settings.method and settings.mu is None and one_fleet


def _shape(cast: Cast, settings: Settings) -> tuple[dict[Term, str], list[Choice]]:
    """The inputs, spelled: curves in the place of some, and squares, products and lags after them."""
    spelled = dict(zip(cast.inputs, settings.inputs, strict=True))
    # The coming seasons lie outside a short baseline, where only a straight line can be trusted.
    straight = {name for name, meaning in cast.meanings.items() if meaning is Meaning.OUTDOORS}
    shaped = {term[0].column for term in spelled if term[0].curve or term == term[:1] * 2}
    plain = [term[0].column for term in spelled if len(term) == 1 and term[0].plain]
    bendable = [name for name in plain if name not in straight | shaped]
    curves = find_curves(cast.study, [*spelled], bendable, cast.outputs, settings.seed)
    for (curve,) in (gain.offer for gain in curves):
        del spelled[(Factor(curve[0].column),)]
        spelled = {curve: spell(curve)} | spelled
    added = find_terms(cast.study, [*spelled], straight, cast.outputs, settings.seed)
    reasons = {spell(gain.offer[0]): f"in place of the straight line; {gain}" for gain in curves}
    reasons |= {spell(gain.offer[0]): str(gain) for gain in added}
    return spelled | {gain.offer[0]: spell(gain.offer[0]) for gain in added}, grouped("inputs", reasons)


def cast_columns(archive: Archive, settings: Settings, logs: Mapping[str, object]) -> Cast:
    """Choose the conditions, the watched signals, the site and the filter, unless they were given."""
    archive.require_units()
    given = _given(archive, settings)
    free, left_out = _free(archive, settings, given)
    numbers = [f.column for f in given.factors if not f.category] + [n for n in free if free[n] == "number"]
    labels = [f.column for f in given.factors if f.category] + [n for n in free if free[n] == "text"]
    site = named_as_site(archive) if _takes_site(settings) else None
    history = _study(archive, settings, numbers, [*labels, *filter(None, [site])], logs)
    baseline = history if settings.bounded else history.within(periods.early_rows(history))

    meanings = meanings_of(archive.kinds, history.source.uoms)
    roles = assign_roles(baseline, history, free, meanings, archive.common, given, settings.seed)
    _require_partners(baseline, roles)
    working = None
    if settings.where is None:
        unlimited = _uncurtailed(baseline, roles, given, meanings)
        inputs = [*given.inputs, *roles.conditions]
        working = periods.both(periods.choose_filter(history, inputs, meanings), unlimited)
    study = baseline if working is None else baseline.within(working.kept)
    leave_controls(study, roles, meanings)
    if not given.outputs and not roles.watched:
        raise _nothing_to_watch(archive, roles, left_out)
    site = site if site is not None and has_sites(history, site) else None
    roles.left_out = {name: why for name, why in (left_out | roles.left_out).items() if name != site}
    inputs, outputs = [*given.inputs, *roles.conditions], [*given.outputs, *roles.watched]
    return Cast(study, meanings, inputs, outputs, roles, site, working)


def _uncurtailed(
    baseline: Study, roles: Roles, given: Given, meanings: Mapping[str, Meaning]
) -> periods.Filter | None:
    """The filter by a limit on a watched power, if there is one. That column then has no other part."""
    outputs = [factor.column for factor in (*given.outputs, *roles.watched) if factor.plain]
    powers = [name for name in outputs if meanings[name] is Meaning.POWER]
    named = {factor.column for factor in given.factors}
    for name in baseline.sample.numbers if powers else ():
        is_limit = meanings.get(name) is Meaning.LIMIT and name not in named
        if is_limit and (found := periods.unlimited(baseline, name, powers[0])):
            roles.conditions.pop((Factor(name),), None)
            roles.watched.pop(Factor(name), None)
            roles.left_out[name] = "a limit on the power, which picks the rows to judge"
            return found
    return None


def _takes_site(settings: Settings) -> bool:
    return settings.site is None and not settings.no_neighbours and "site" in METHODS[settings.method].options


def _given(archive: Archive, settings: Settings) -> Given:
    def respelled(factor: Factor) -> Factor:
        return replace(factor, column=archive.column(factor.column))

    wanted = Wanted.of(settings, archive.reading, lambda: archive.kinds)
    return Given([tuple(map(respelled, term)) for term in wanted.factors], [*map(respelled, wanted.outputs)])


def _free(archive: Archive, settings: Settings, given: Given) -> tuple[dict[str, Kind], dict[str, str]]:
    """The columns that have no part yet: those to look at, and why the others are left out unread."""
    if given.inputs and given.outputs:
        return {}, {}
    busy = {factor.column for factor in given.factors}
    busy |= {archive.column(name) for name in (settings.mode, settings.group, settings.site) if name}
    free = {name: kind for name, kind in archive.signals.items() if name not in busy}
    meanings = meanings_of(archive.kinds, archive.tables[0].uoms)
    left_out = ruled_out(free, meanings)
    left_out |= dict.fromkeys(archive.partial, "not in every file")
    free = {name: kind for name, kind in free.items() if name not in left_out}
    if sum(meanings[name] not in NO_PART for name in free) > _MOST_COLUMNS:
        raise InputError(
            f"There are {len(free):,} columns to choose among, and --auto takes {_MOST_COLUMNS}. Name "
            "--inputs and --outputs or, if each unit has columns of its own, give --wide."
        )
    return free, left_out


def with_roles(given: Settings, roles: Roles) -> Settings:
    inputs = (*given.inputs, *map(spell, roles.conditions))
    return replace(given, inputs=inputs, outputs=(*given.outputs, *map(_as_output, roles.watched)))


def role_choices(given: Settings, roles: Roles) -> list[Choice]:
    chosen = grouped("outputs", {_as_output(factor): reason for factor, reason in roles.watched.items()})
    chosen += grouped("inputs", {spell(term): reason for term, reason in roles.conditions.items()})
    if not given.inputs and not roles.conditions:
        reason = "no column is known to be a condition, and none is guessed; name any with --inputs"
        chosen.append(Choice(option="inputs", value=None, reason=reason))
    return chosen + grouped(LEFT_OUT, roles.left_out)


def _as_output(factor: Factor) -> str:
    return factor.column if factor.plain else spell([factor])


def _study(
    archive: Archive,
    given: Settings,
    numbers: Sequence[str],
    labels: Sequence[str],
    logs: Mapping[str, object],
) -> Study:
    if archive.tables[0].untyped:  # a line is parsed whole, whichever columns are wanted
        rows = _TEXT_CELLS // max(len(archive.tables[0].types), len(numbers) // 2)
    else:
        rows = _TYPED_CELLS // (len(numbers) + len(labels) + _KEY_COST)
    study = draw_study(archive, given, numbers, labels, logs, Effort(_SAMPLE_VALUES, rows))
    if not study.usable.any():
        raise InputError(
            "No rows are left to choose from. Check --where and the baseline; `fleetwatch inspect` shows how "
            "the input is read."
        )
    return study


def _require_partners(study: Study, roles: Roles) -> None:
    """A table was joined for its columns, so going on without any would not be what was asked."""
    for join in study.source.joins:
        if all(roles.left_out.get(name) == OFTEN_MISSING for name in join["columns"]):
            share = max(map(study.coverage, join["columns"]))
            raise InputError(
                f"--join {join['path']} gives values to only {share:.0%} of the rows. Check that it covers "
                "their times and units, in the same zone. Raise --join-within, or name its columns in "
                "--inputs."
            )


def _nothing_to_watch(archive: Archive, roles: Roles, unread: Mapping[str, str]) -> InputError:
    parts = [f"{term[0].column}: a condition" for term in roles.conditions]
    parts += [f"{name}: {reason}" for name, reason in (roles.left_out | dict(unread)).items()]
    remedy = " Tags that are logged at different times need --resample too." * bool(archive.tags)
    return InputError(
        f"No column looks like a signal to watch{f' ({names.listing(parts, 6)})' if parts else ''}. "
        f"Name some with --outputs.{remedy}{archive.join_hint}"
    )
