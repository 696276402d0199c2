"""Options that commands share, and the files that they write."""

import contextlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import click


def _number(text: Any) -> Any:
    """A number if the text is one. Otherwise the text, for the usual checks to explain."""
    if isinstance(text, str):
        for convert in (int, float):
            with contextlib.suppress(ValueError):
                return convert(text)
    return text


def number(*names: str, **settings: Any) -> Callable[[Any], Any]:
    """A click option for a number. Other text is passed on, for the usual checks to explain."""
    settings.setdefault("metavar", "N")
    return click.option(*names, type=_number, show_default="default" in settings, **settings)


def completing(names: Callable[[], Iterable[str]]) -> Callable[[Any, Any, str], list[str]]:
    """What completes a name in the shell. `names` is called only then, so it may import much."""

    def complete(context: Any, parameter: Any, begun: str) -> list[str]:
        return [name for name in names() if name.startswith(begun)]

    return complete


def completing_built_in(base: str) -> Callable[[Any, Any, str], list[str]]:
    """What completes the name of a built-in part, whose base class is called `base`."""

    def names() -> Iterable[str]:
        import hermsim_core
        from hermsim_core.support import registry

        return registry.members(getattr(hermsim_core, base))

    return completing(names)


_PATH_OPTIONS = [
    number("--order", help="1 is fractional Brownian motion, 2 the Rosenblatt process."),
    number("--hurst", metavar="X", help="The Hurst index."),
    click.option("--h", metavar="X,X,...", help="A generalized process, in place of both."),
    click.option(
        "--normalize/--no-normalize", default=True, help="Whether Var X(1) is 1, as by default."
    ),
    number("--steps", default=1024, help="Steps of the time grid."),
    number("--t-max", default=1.0, metavar="X", help="The last time."),
    click.option(
        "--method",
        default="compensated",
        show_default=True,
        help="Or lattice, banded, projection, circulant.",
        shell_complete=completing_built_in("Method"),
    ),
    number("--oversample", help="Cells to a step, for lattice, compensated and circulant."),
    number("--level", help="2^N cells per unit of time, for banded and projection."),
    number("--a", metavar="X", help="For banded: the exponent of the margin."),
    number("--epsilon", metavar="X", help="For banded: the exponent of the band's width."),
    click.option("--interpolate/--no-interpolate", default=None, help="For banded."),
]

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
force = click.option("--force", is_flag=True, help="Write over a file that exists.")


def path_options(command: Any) -> Any:
    """Give a command the options that describe a process, a grid and a method."""
    for option in reversed(_PATH_OPTIONS):
        command = option(command)
    return command


def tables(options: dict[str, Any]) -> dict[str, Any]:
    """The process, grid and method tables of a study, from `path_options`."""
    given = {key: value for key, value in options.items() if value is not None}
    if "h" in given:
        given["h"] = _entries(given["h"])
    process = {key: given.pop(key) for key in ("order", "hurst", "h", "normalize") if key in given}
    if process["normalize"]:  # this is the default, and some processes have no such option
        del process["normalize"]
    grid = {key: given.pop(key) for key in ("steps", "t_max")}
    return {"process": process, "grid": grid, "method": {"name": given.pop("method"), **given}}


def _entries(text: str) -> list[Any]:
    return [_number(part) for part in re.split(r"[,;\s]+", text.strip("[]() ")) if part]


def targets(settings: tuple[str, ...]) -> dict[str, Any] | None:
    """The targets that each `--until NAME=TARGET` gives, or None if there are none."""
    from hermsim_core.checks import InputError

    found = {}
    for setting in settings:
        name, equals, text = map(str.strip, setting.partition("="))
        if not equals or name in found:
            raise InputError(
                f"--until {setting} is not a new NAME=TARGET. Write one such as "
                "rejection_rate=0.005."
            )
        found[name] = _number(text)
    return found or None


def named_table(
    name: str, flag: str, settings: tuple[str, ...], given: dict[str, Any]
) -> dict[str, Any]:
    """The table of a part: what is `given` already, and each KEY=VALUE of the option `flag`."""
    from hermsim_core.checks import InputError

    table = given | {"name": name}
    for setting in settings:
        key, equals, text = map(str.strip, setting.partition("="))
        if not equals or key in table:
            raise InputError(f"{flag} {setting} is not a new KEY=VALUE. Write one such as rate=2.")
        if text.startswith("["):
            table[key] = _entries(text)
        else:
            table[key] = {"true": True, "false": False}.get(text, _number(text))
    return table


@contextlib.contextmanager
def writing(target: Path, suffixes: tuple[str, ...], overwrite: bool) -> Iterator[Path]:
    """A scratch file that takes the target's place once it is whole.

    The target is checked first, so that no work is done for a file that cannot be written.
    """
    from hermsim_core.checks import InputError

    if target.suffix.lower() not in suffixes:
        raise InputError(f"output = '{target}' has an unknown ending. Use {', '.join(suffixes)}.")
    if target.is_dir() or (target.exists() and not overwrite):
        raise InputError(
            f"output = '{target}' exists. Choose another name, or for a file add --force."
        )
    scratch = target.with_name(f".{os.getpid()}{target.suffix.lower()}")
    try:
        scratch.touch()
    except OSError as error:
        raise InputError(
            f"output = '{target}' cannot be written: {error.strerror}. Check its folder."
        ) from None
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def writing_report(target: Path, force: bool) -> Iterator[Path]:
    """Like `writing`, for a page. An earlier report needs no `--force`."""
    from hermsim.reports.page import is_report

    with writing(target, (".html", ".htm"), force or is_report(target)) as file:
        yield file
