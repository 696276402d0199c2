"""The commands `report`, `table` and `rate`, which present the results in a store."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hermsim.cli import values
from hermsim.cli.values import number

if TYPE_CHECKING:
    from hermsim.tables.table import Table

_SUFFIXES = {
    ".txt": "text",
    ".csv": "csv",
    ".md": "markdown",
    ".tex": "latex",
    ".html": "html",
    ".json": "json",
}
# With any of these options, `table` arranges its figures in rows and columns.
_ARRANGING = (
    "rows",
    "columns",
    "select",
    "caption",
    "heading",
    "decimals",
    "errors",
    "errors_below",
    "label",
)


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
@click.option("--title", metavar="TEXT", help="The heading. By default, the study's title.")
@values.force
def report(store: str, output: Path, title: str | None, force: bool) -> None:
    """Write one self-contained HTML page about STORE."""
    from hermsim.reports.report import report as report_on

    with values.writing_report(output, force) as file:
        file.write_text(report_on(store, title=title).to_html(), "utf-8", "replace")
    click.echo(f"The report is in {output}")


_TABLE_OPTIONS = [
    click.option(
        "--quantity",
        multiple=True,
        metavar="LABEL",
        help="Only this statistic. It can be repeated.",
    ),
    click.option(
        "--rows", multiple=True, metavar="NAME,...", help="What makes the rows, such as hurst."
    ),
    click.option(
        "--columns",
        multiple=True,
        metavar="NAME,...",
        help="What makes the columns, from the outermost inwards, such as dt,t_max.",
    ),
    click.option(
        "--select",
        multiple=True,
        metavar="NAME=LABEL",
        help="Only this label, or these numbers with commas between them. It can be repeated.",
    ),
    click.option("--caption", metavar="TEXT", help="The table's caption."),
    click.option(
        "--heading",
        multiple=True,
        metavar="NAME=TEXT",
        help="Words to show for a name, such as hurst=H. It can be repeated.",
    ),
    number("--decimals", help="By default, what the errors of each column support."),
    click.option("--errors/--no-errors", default=None, help="Whether to show the errors."),
    click.option(
        "--errors-below/--errors-beside",
        default=None,
        help="Where LaTeX has the errors. By default beside their figures, if that fits a page.",
    ),
    click.option("--label", metavar="KEY", help="The key by which LaTeX refers to the table."),
    click.option(
        "--format",
        "style",
        type=click.Choice(list(_SUFFIXES.values()), case_sensitive=False),
        help="By default text, or what the ending of --output says.",
    ),
    values.as_json,
    click.option(
        "-o", "--output", type=Path, metavar="FILE", help="A .txt, .csv, .md, .tex, .html or .json."
    ),
    values.force,
]


def _table_options(command: Any) -> Any:
    """Give a command the options that arrange a table, and say how and where it is written."""
    for option in reversed(_TABLE_OPTIONS):
        command = option(command)
    return command


def _names(given: tuple[str, ...]) -> list[str] | None:
    if not given:
        return None
    return [name.strip() for text in given for name in text.split(",") if name.strip()]


def _pairs(flag: str, given: tuple[str, ...]) -> list[tuple[str, str]]:
    from hermsim_core.checks import InputError

    pairs = []
    for setting in given:
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"{flag} {setting} has no equals sign. Write NAME=... after it.")
        pairs.append((name.strip(), text))
    return pairs


def _arrangement(options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `hs.table` that these options give."""
    select: dict[str, list[str]] = {}
    quantities = [("quantity", label) for label in options["quantity"]]
    for name, text in [*quantities, *_pairs("--select", options["select"])]:
        # A label that is text may have commas of its own.
        is_numbers = re.fullmatch(r"[\d\s.,eE+-]+", text) and name != "quantity"
        select.setdefault(name, []).extend(text.split(",") if is_numbers else [text])
    return {
        "rows": _names(options["rows"]),
        "columns": _names(options["columns"]),
        "select": select,
        "caption": options["caption"] or "",
        "headings": dict(_pairs("--heading", options["heading"])),
        "decimals": options["decimals"],
        "errors": options["errors"] is not False,
    }


def _in_style(found: "Table", style: str, options: dict[str, Any]) -> str:
    if style == "latex":
        return found.to_latex(label=options["label"], errors_below=options["errors_below"])
    text: str = f"{found}\n" if style == "text" else getattr(found, f"to_{style}")()
    return text


def _deliver(make_text: Callable[[str], str], options: dict[str, Any]) -> None:
    """Print a table, or write it to the file of --output. `make_text` is given the format."""
    from hermsim_core.checks import InputError

    style = options["style"]
    if options["as_json"]:
        if style not in (None, "json"):
            raise InputError(f"--json and --format {style} differ. Give one of them.")
        style = "json"
    output = options["output"]
    if output is None:
        click.echo(make_text(style or "text"), nl=False)
        return
    with values.writing(output, tuple(_SUFFIXES), options["force"]) as file:
        file.write_text(make_text(style or _SUFFIXES[file.suffix]), "utf-8", "replace")
    click.echo(f"The table is in {output}", err=True)


@click.command()
@click.argument("store")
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
@_table_options
def table(
    store: str, measure: tuple[str, ...], probability: tuple[Any, ...], alpha: Any, **options: Any
) -> None:
    """Tabulate the statistics and estimates of STORE, with their Monte Carlo errors.

    By default it lists every measure, in a row for each point. With any option from --rows to
    --label, or as HTML or JSON, it gives the table that hs.table does.
    """
    from hermsim.store.location import Location
    from hermsim.tables.formats import FORMATS
    from hermsim.tables.table import table as tabulate

    is_arranged = any(options[name] not in (None, ()) for name in _ARRANGING)

    def make_text(style: str) -> str:
        if style in FORMATS and not is_arranged:
            return _listing(store, style, options["quantity"], measure, probability, alpha)
        with Location.parse(store).reaching("read"):
            found = tabulate(
                store,
                measure or None,
                probabilities=probability or None,
                alpha=alpha,
                **_arrangement(options),
            )
        return _in_style(found, style, options)

    _deliver(make_text, options)


@click.command()
@click.argument("store")
@click.option(
    "--over",
    metavar="NAME",
    help="A numeric dimension. By default the first of size, t_max, steps and dt that is swept.",
)
@click.option(
    "--measure", default="rmse", show_default=True, metavar="NAME", help="Or sd, bias, mean, width."
)
@_table_options
def rate(store: str, over: str | None, measure: str, **options: Any) -> None:
    """Tabulate the rate r at which a measure of STORE falls like OVER^(-r), with its error."""
    from hermsim.analysis.rates import rate as fit_rate
    from hermsim.store import results
    from hermsim.store.location import Location
    from hermsim.tables.entries import selected
    from hermsim.tables.table import table as tabulate

    def make_text(style: str) -> str:
        arrangement = _arrangement(options)
        select = arrangement.pop("select")
        names = select.pop("quantity", []) + select.pop("estimator", [])
        # The selection comes first, as it may choose the points that the line is fitted to.
        chosen = selected(results.open(store), select)
        with Location.parse(store).reaching("read"):
            found = fit_rate(chosen, over, measure, quantity=names)
        return _in_style(tabulate(found, "rate", **arrangement), style, options)

    _deliver(make_text, options)


def _listing(
    store: str,
    style: str,
    quantity: tuple[str, ...],
    measure: tuple[str, ...],
    probability: tuple[Any, ...],
    alpha: Any,
) -> str:
    """Every chosen measure, in a row for each point, quantity and size."""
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


COMMANDS = [report, table, rate]
