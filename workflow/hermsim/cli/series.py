"""Commands for a user's own data file."""

import contextlib
import json
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from hermsim.cli import values
from hermsim.cli.values import number

_OPTIONS = [
    click.argument("file"),
    click.option(
        "--kind",
        required=True,
        type=click.Choice(["path", "increments"], case_sensitive=False),
        help="A path wanders, like a price. Increments vary about a level, like returns.",
    ),
    click.option(
        "--column",
        multiple=True,
        metavar="NAME",
        help="A column's heading, or its number from 1 if it has none.",
    ),
    click.option(
        "--estimator",
        default="whittle",
        show_default=True,
        metavar="NAME",
        help="A built-in one, or your own as module:name.",
    ),
    number("--bandwidth", help="Frequencies, for local_whittle and log_periodogram."),
    click.option("--separator", metavar="SIGN", help="Between cells: one sign, tab or space."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--date-format", metavar="FORMAT", help="Such as %d/%m/%Y."),
    click.option("--encoding", metavar="NAME", help="Such as cp1251, if it is not Unicode."),
    click.option("--sheet", metavar="NAME", help="Of a workbook with data on several."),
    values.as_json,
]


def _file_options(command: Any) -> Any:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def _estimator(name: str, bandwidth: Any) -> Any:
    from hermsim_core.estimators.base import choose_estimator

    return choose_estimator(name, {} if bandwidth is None else {"bandwidth": bandwidth})


def _print_json(records: list[dict[str, Any]]) -> None:
    """JSON has no NaN."""
    for record in records:
        for key, value in record.items():
            if isinstance(value, float) and not math.isfinite(value):
                record[key] = None
    click.echo(json.dumps(records, indent=2))


@contextlib.contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """They are shown as usual, and also kept for the report."""
    noted: list[str] = []
    show = warnings.showwarning

    def note(message: Any, *rest: Any, **more: Any) -> None:
        noted.append(str(message))
        show(message, *rest, **more)

    with warnings.catch_warnings():
        warnings.showwarning = note
        yield noted


@click.command()
@_file_options
def estimate(
    file: str, kind: str, estimator: str, bandwidth: Any, as_json: bool, **options: Any
) -> None:
    """Estimate H for each column of FILE: CSV, text, .npy, .xlsx, or - for standard input."""
    from hermsim.analysis import estimates
    from hermsim.series.files.reading import FileOptions, read_file
    from hermsim.tables.formats import as_text
    from hermsim_core.checks import InputError

    chosen = _estimator(estimator, bandwidth)
    found = estimates.estimate(read_file(file, FileOptions(**options)), chosen, kind=kind)
    if found.isna().all():
        raise InputError("No column has an estimate. The warning above says why.")
    records = [
        {"column": column, "estimator": chosen.name, "estimate": value}
        for column, value in found.items()
    ]
    if as_json:
        _print_json(records)
    else:
        rounded = [record | {"estimate": f"{record['estimate']:.4f}"} for record in records]
        click.echo(as_text(rounded), nl=False)


def _one_series(file: str, options: dict[str, Any]) -> Any:
    from hermsim.series.files.reading import FileOptions, read_file
    from hermsim_core.checks import InputError
    from hermsim_core.support.messages import show

    data = read_file(file, FileOptions(**options))
    names = data.array["column"].values.tolist()
    if len(names) > 1:
        raise InputError(f"A fit is of one series. Choose one of {show(names)} with --column.")
    return data


def _print_fit(found: Any) -> None:
    import textwrap

    from hermsim.analysis.conclusions import conclusions, rows
    from hermsim.tables.formats import as_text

    click.echo(
        f"The estimate from {int(found['steps']):,} steps is {found['estimate'].values[0]:.3f}.\n"
    )
    click.echo(as_text(rows(found)))
    click.echo(textwrap.fill(" ".join(conclusions(found)), 100))


@click.command()
@_file_options
@number("--order", multiple=True, help="A candidate. It can be repeated; by default 1, 2 and 3.")
@number("--confidence", default=0.95, metavar="X", help="That of the intervals.")
@number("--replicates", help="Simulated series at each H; by default 1,000.")
@number("--seed", default=1, help="That of the simulations.")
@number("--workers", help="Threads; all cores by default.")
@click.option("--progress/--no-progress", default=True, help="Whether to show a progress bar.")
@click.option("-o", "--output", type=Path, metavar="FILE", help="Also write a report, as .html.")
@values.force
def fit(
    file: str,
    estimator: str,
    bandwidth: Any,
    as_json: bool,
    output: Path | None,
    force: bool,
    **options: Any,
) -> None:
    """Give intervals for H and the mean of a series in FILE, and test each order."""
    from dask.system import CPU_COUNT

    from hermsim.analysis import fitting
    from hermsim_core.checks import InputError

    settings = {key: options.pop(key) for key in ("kind", "confidence", "replicates", "progress")}
    workers = options.pop("workers")
    settings |= {
        "orders": options.pop("order") or (1, 2, 3),
        "estimator": _estimator(estimator, bandwidth),
        "rng": options.pop("seed"),
        "workers": CPU_COUNT if workers is None else workers,
    }
    page = contextlib.nullcontext() if output is None else values.writing_report(output, force)
    with page as scratch:
        with _noting_warnings() as cautions:
            found = fitting.fit(_one_series(file, options), **settings).squeeze("column")
        if found["estimate"].isnull().all():
            raise InputError("The series has no estimate. The warning above says why.")
        column = found["column"].item()
        if scratch is not None:
            from hermsim.report.fits import render

            title = f"{'Standard input' if file == '-' else Path(file).name}: {column}"
            scratch.write_text(render(found, title, cautions), "utf-8", "replace")
    if as_json:
        records = found.reset_coords(drop=True).to_dataframe().reset_index().to_dict("records")
        shared = {key: found.attrs[key] for key in ("confidence", "seed")}
        named = {"column": column, "estimator": settings["estimator"].name}
        _print_json([named | record | shared for record in records])
    else:
        _print_fit(found)
    if output is not None:
        click.echo(f"The report is in {output}", err=True)


COMMANDS = [estimate, fit]
