"""What the commands share: options made from settings, and safe printing."""

from collections.abc import Callable, Iterable
from dataclasses import Field, fields
from typing import Any, TypeVar

import click

from fleetwatch.core.options.option import EVERYDAY, HEADINGS, OUTPUT
from fleetwatch.core.options.parsing import flag
from fleetwatch.methods.table import METHODS

F = TypeVar("F", bound=Callable[..., Any])
FAILED_AFTERWARDS = 4  # the exit status when the result was written, but something then failed
PAGED = 3  # the exit status of `--fail-on-alarm` and `--fail-on-new-alarm`


class DeclaredOption(click.Option):
    """An option with its heading in the help, and the field of settings that `declared` it, if any."""

    def __init__(
        self, *args: Any, heading: str, declared: Field[Any] | None = None, **attributes: Any
    ) -> None:
        super().__init__(*args, **attributes)
        self.heading, self.declared = heading, declared


class Grouped(click.Command):
    """A command whose help lists its options under their headings. One without any is an everyday one."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in HEADINGS}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (line := parameter.get_help_record(ctx)):
                sections[parameter.heading if isinstance(parameter, DeclaredOption) else EVERYDAY].append(
                    line
                )
        for heading, lines in sections.items():
            if lines:
                with formatter.section(heading):
                    formatter.write_dl(lines)


def option_under(heading: str, *names: str, **attributes: Any) -> Callable[[F], F]:
    """`click.option`, with its heading in the help of a `Grouped` command."""
    return click.option(*names, cls=DeclaredOption, heading=heading, **attributes)


json_option = option_under(OUTPUT, "--json", "as_json", is_flag=True, help="Print the result as JSON.")
config_option = click.option(
    "--config", metavar="FILE", help="The same options in TOML; those given here win."
)


def options_of(*settings: Any, only: Iterable[str] | None = None) -> Callable[[F], F]:
    """Add the fields of settings dataclasses as options. One that is not given arrives as None."""
    wanted = None if only is None else set(only)

    def decorate(command: F) -> F:
        declared = [(spec, group.heading) for group in settings for spec in fields(group)]
        for spec, usual in reversed(declared):
            if not spec.metadata or (wanted is not None and spec.name not in wanted):
                continue
            name, text = flag(spec.name), spec.metadata["help"]
            if spec.name == "method":
                text += f" One of {', '.join(METHODS)}."
            how: dict[str, Any] = {"metavar": spec.metadata["metavar"]}
            if spec.metadata["kind"] == "flag":
                how = {"is_flag": True, "default": None}
            elif spec.metadata["kind"] == "files":
                how = {"metavar": "FILE", "multiple": True, "callback": if_given}
            elif spec.default not in (None, ()):
                text += f"  [default: {spec.default}]"
            command = option_under(spec.metadata["under"] or usual, name, declared=spec, help=text, **how)(
                command
            )
        return command

    return decorate


def if_given(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> object:
    return values or None


def plain(text: object) -> str:
    """Users' text with control characters spelled out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(*lines: object, err: bool = False) -> None:
    for line in lines:
        click.echo(plain(line), err=err)


def print_json(value: Any) -> None:
    import json

    click.echo(json.dumps(value, indent=2, default=str))
