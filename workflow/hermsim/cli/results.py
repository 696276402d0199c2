"""The commands `report` and `table`, which present the results in a store."""

from pathlib import Path
from typing import Any

import click

from hermsim.cli import values
from hermsim.cli.values import number

_SUFFIXES = {".txt": "text", ".csv": "csv", ".md": "markdown", ".tex": "latex"}


@click.command()
@click.argument("store")
@click.option(
    "-o",
    "--output",
    type=Path,
    default="report.html",
    show_default=True,
    metavar="FILE",
    help="The page. An earlier report is replaced.",
)
@values.force
def report(store: str, output: Path, force: bool) -> None:
    """Write one self-contained HTML page about STORE."""
    from hermsim.reports.stores import render
    from hermsim.store.opening import open_store

    found = open_store(store)
    with values.writing_report(output, force) as file:
        file.write_text(render(found), "utf-8", "replace")
    click.echo(f"The report is in {output}")


@click.command()
@click.argument("store")
@click.option(
    "--format",
    "style",
    type=click.Choice(list(_SUFFIXES.values()), case_sensitive=False),
    help="By default text, or what the ending of --output says.",
)
@click.option(
    "--quantity", multiple=True, metavar="LABEL", help="Only this statistic. It can be repeated."
)
@click.option(
    "--measure",
    multiple=True,
    metavar="NAME",
    help="Only mean, sd, quantiles, bias, rmse, coverage, width or rejection_rate. It can be "
    "repeated.",
)
@number(
    "--probability",
    multiple=True,
    metavar="X",
    help="The probability of a quantile. It can be repeated; by default 0.9, 0.95 and 0.99.",
)
@number("--alpha", default=0.05, metavar="X", help="The level of tests.")
@click.option("-o", "--output", type=Path, metavar="FILE", help="A .txt, .csv, .md or .tex.")
@values.force
def table(store: str, style: str | None, output: Path | None, force: bool, **choices: Any) -> None:
    """Tabulate the statistics and estimates of STORE, with their Monte Carlo errors."""
    if output is None:
        click.echo(_table_text(store, style or "text", **choices), nl=False)
        return
    with values.writing(output, tuple(_SUFFIXES), force) as file:
        text = _table_text(store, style or _SUFFIXES[file.suffix], **choices)
        file.write_text(text, "utf-8", "replace")
    click.echo(f"The table is in {output}", err=True)


def _table_text(
    store: str,
    style: str,
    quantity: tuple[str, ...],
    measure: tuple[str, ...],
    probability: tuple[Any, ...],
    alpha: Any,
) -> str:
    from hermsim.analysis.description import MEASURES, PROBABILITIES, describe_quietly
    from hermsim.analysis.moments import warn_if_dominated
    from hermsim.analysis.quantities import gather
    from hermsim.store import results
    from hermsim.store.location import Location
    from hermsim.tables import content
    from hermsim.tables.formats import FORMATS
    from hermsim_core.checks import warn

    opened = results.open(store)
    with Location.parse(store).reaching("read"):
        found = describe_quietly(opened, probability or PROBABILITIES, alpha)
    if "blown_up" in found.data_vars and found["blown_up"].any():
        count = int(found["blown_up"].sum())
        warn(f"{count:,} of the model's paths blew up or failed, and are left out.")
    chosen = content.select(found, quantity, gather(opened).origins)
    measures = measure or MEASURES
    rows = content.rows(chosen, measures)
    if set(measures) & set(content.MOMENTS):
        warn_if_dominated(chosen)
    return FORMATS[style](rows)


COMMANDS = [report, table]
