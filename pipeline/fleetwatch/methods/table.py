"""The methods that `--method` can name. A method's module is imported only when it is used."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from fleetwatch.core.errors import check_choice
from fleetwatch.core.options.parsing import flag
from fleetwatch.core.options.settings import Settings

if TYPE_CHECKING:
    from fleetwatch.methods.base import Method


class MethodEntry(NamedTuple):
    home: str  # "module:class", for a subclass of `Method`
    options: tuple[str, ...] = ()  # the settings that it uses and some other methods do not


METHODS = {
    "fleet": MethodEntry(
        "fleetwatch.methods.fleet.method:Fleet",
        ("kappa", "mu", "clusters", "group", "prior_strength", "site", "no_relearn"),
    ),
    "drift": MethodEntry("fleetwatch.methods.drift.method:Drift", ("kappa", "mu")),
    "two-level": MethodEntry(
        "fleetwatch.methods.two_level.method:TwoLevel",
        ("pooling", "alpha", "omega", "no_intercept", "prior_strength"),
    ),
    "mixture": MethodEntry("fleetwatch.methods.mixture.method:Mixture", ("clusters", "group", "paper_em")),
    "predictive": MethodEntry("fleetwatch.methods.recursive.method:Predictive"),
    "recursive": MethodEntry("fleetwatch.methods.recursive.method:Recursive"),
    "hybrid": MethodEntry("fleetwatch.methods.recursive.method:Hybrid"),
}


def method_class(name: str) -> "type[Method]":
    check_choice("--method", name, METHODS)
    module, _, attribute = METHODS[name].home.partition(":")
    found: type[Method] = getattr(import_module(module), attribute)
    return found


def method_of(settings: Settings) -> "Method":
    return method_class(settings.method)(settings)


def idle_options(settings: Settings) -> list[str]:
    """A warning for each option that was given but that the method does not use."""
    users: dict[str, list[str]] = {}
    for method, entry in METHODS.items():
        for option in entry.options:
            users.setdefault(option, []).append(method)
    return [
        f"{flag(option)} has no effect with --method {settings.method}; it is for {' and '.join(methods)}."
        for option, methods in users.items()
        if settings.method not in methods and getattr(settings, option) != getattr(Settings, option)
    ]
