"""Commands for a user's own data file."""

import contextlib
import json
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from hermsim.cli import values
from hermsim.cli.values import number

if TYPE_CHECKING:
    from hermsim.series.containers import Data
    from hermsim.series.files.reading import Group
    from hermsim.series.preparation import Preparation

_SERIES_OPTIONS = [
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
        "--by",
        multiple=True,
        metavar="COLUMN",
        help="The column that tells stacked series apart. COLUMN=VALUE chooses one of them.",
    ),
    click.option("--from", "start", metavar="TIME", help="The first time, such as 1950-06."),
    click.option("--to", "end", metavar="TIME", help="The last time. 1990 includes all of 1990."),
    click.option("--log", is_flag=True, help="Take logarithms, as for prices."),
    number("--season", metavar="P", help="Then remove a cycle of P rows, such as 12 months."),
    number("--sum", "block", metavar="K", help="Then sum the increments in blocks of K."),
]
_ESTIMATOR_OPTIONS = [
    click.option(
        "--estimator",
        default="whittle",
        show_default=True,
        metavar="NAME",
        help="A built-in one, or your own as module:name.",
        shell_complete=values.completing_built_in("Estimator"),
    ),
    number(
        "--bandwidth", help="Frequencies, for log_periodogram and the local Whittle estimators."
    ),
]
_FORMAT_OPTIONS = [
    click.option("--separator", metavar="SIGN", help="Between cells: one sign, tab or space."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--date-format", metavar="FORMAT", help="Such as %d/%m/%Y."),
    click.option("--encoding", metavar="NAME", help="Such as cp1251, if it is not Unicode."),
    click.option("--sheet", metavar="NAME", help="Of a workbook with data on several."),
    values.as_json,
]
_SIMULATION_OPTIONS = [
    number(
        "--order", multiple=True, help="A candidate. It can be repeated; by default 1, 2 and 3."
    ),
    number("--confidence", default=0.95, metavar="X", help="That of the intervals."),
    number("--replicates", help="Simulated series at each H; by default 1,000."),
    number("--seed", default=1, help="That of the simulations."),
    number("--workers", help="Threads; all cores by default."),
    click.option("--progress/--no-progress", default=True, help="Whether to show a progress bar."),
    click.option(
        "-o", "--output", type=Path, metavar="FILE", help="Also write a report, as .html."
    ),
    values.force,
]


def _with_options(*options: Any) -> Callable[[Any], Any]:
    def add_to(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return add_to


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


class _Source(NamedTuple):
    """A file's groups of rows, and what is to be done to the series of each."""

    file: str
    groups: list["Group"]
    preparation: "Preparation"
    kind: str

    def series(self, group: "Group") -> "Data":
        from hermsim.series.files.reading import naming_the_file

        # An error in one of several groups is put after the group's name instead.
        with contextlib.nullcontext() if group.labels else naming_the_file(self.file):
            data = group.read()
        return self.preparation.apply(data, self.kind)

    def title(self, group: "Group", column: str) -> str:
        """What a report is of, with all that was done to the series."""
        file = "Standard input" if self.file == "-" else Path(self.file).name
        details = [column, group.name, str(group.window), *self.preparation.descriptions()]
        return f"{file}: {', '.join(filter(None, details))}"


def _source(file: str, kind: str, estimator: Any, options: dict[str, Any]) -> _Source:
    from hermsim.series.files.reading import FileOptions, read_groups
    from hermsim.series.preparation import Preparation

    preparation = Preparation(options.pop("log"), options.pop("season"), options.pop("block"))
    if estimator is not None:
        preparation.require_suited(estimator)
    return _Source(file, read_groups(file, FileOptions(**options)), preparation, kind)


@contextlib.contextmanager
def _naming_warnings(name: str) -> Iterator[None]:
    """Put a group's name before each warning about it."""
    show = warnings.showwarning

    def show_with_name(message: Any, *rest: Any, **more: Any) -> None:
        show(f"{name}: {message}", *rest, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show_with_name
        yield


def _for_each_group(groups: list["Group"], work: Callable[["Group"], Any]) -> list[Any]:
    """The result for each group. One that fails has None and a warning, unless all of them fail."""
    from hermsim_core.checks import InputError, warn

    if not groups[0].labels:
        return [work(groups[0])]
    results = []
    failures = []
    for group in groups:
        try:
            with _naming_warnings(group.name):
                results.append(work(group))
        except InputError as error:
            results.append(None)
            failures.append((group.name, error))
    if len(failures) == len(groups):
        name, first_error = failures[0]
        raise InputError(f"{name}: {first_error}")
    for name, reason in failures:
        warn(f"{name} has no result: {reason}")
    return results


def _group_entry(group: "Group") -> dict[str, str]:
    """The part of a record that names its group. The key is ours, so no heading can clash."""
    return {"group": ", ".join(group.labels.values())} if group.labels else {}


@click.command()
@_with_options(*_SERIES_OPTIONS, *_ESTIMATOR_OPTIONS, *_FORMAT_OPTIONS)
def estimate(
    file: str, kind: str, estimator: str, bandwidth: Any, as_json: bool, **options: Any
) -> None:
    """Estimate H for each column of FILE.

    It may be CSV, text, .npy, .xlsx, Parquet or netCDF, or - for standard input.
    """
    from hermsim.analysis import estimates
    from hermsim.tables.formats import as_text
    from hermsim_core.checks import InputError

    chosen = _estimator(estimator, bandwidth)
    source = _source(file, kind, chosen, options)

    def estimate_group(group: "Group") -> Any:
        found = estimates.estimate(source.series(group), chosen, kind=kind)
        if found.isna().all():
            raise InputError("No column has an estimate. The warning above says why.")
        return found

    results = _for_each_group(source.groups, estimate_group)
    # A group that failed keeps its rows, so that a script does not overlook it.
    columns = next(found for found in results if found is not None).index
    records = []
    for group, found in zip(source.groups, results, strict=True):
        for column, value in (dict.fromkeys(columns, math.nan) if found is None else found).items():
            record = {"column": column, "estimator": chosen.name, "estimate": value}
            records.append(_group_entry(group) | record)
    if as_json:
        _print_json(records)
    else:
        rounded = [record | {"estimate": f"{record['estimate']:.4f}"} for record in records]
        click.echo(as_text(rounded), nl=False)


class _Analysis(NamedTuple):
    """What differs between the commands that set one series against simulations."""

    name: str  # as the subject of an error
    function: Callable[..., Any]  # it takes the data and the settings, and gives a dataset
    paragraphs: Callable[[Any], list[str]]  # of that dataset, with the answer first
    rows: Callable[[Any], list[dict[str, Any]]]
    report: Callable[[Any, str, list[str]], Any]  # of the dataset, a title and the warnings
    estimator: Any = None


def _analyse_group(
    analysis: _Analysis, source: _Source, group: "Group", settings: dict[str, Any]
) -> Any:
    from hermsim.analysis.simulated_results import VerdictWarning
    from hermsim_core.checks import InputError
    from hermsim_core.support.messages import show

    data = source.series(group)
    names = data.array["column"].values.tolist()
    if len(names) > 1:
        raise InputError(
            f"{analysis.name} is of one series. Choose one of {show(names)} with --column."
        )
    with warnings.catch_warnings(action="ignore", category=VerdictWarning):
        found = analysis.function(data, **settings).squeeze("column")
    if not found["steps"]:
        raise InputError("The series has no estimate. The warning above says why.")
    return found


def _records(group: "Group", found: Any, estimator: Any) -> list[dict[str, Any]]:
    records = found.reset_coords(drop=True).to_dataframe().reset_index().to_dict("records")
    shared = {key: found.attrs[key] for key in ("confidence", "seed")}
    named = _group_entry(group) | {"column": found["column"].item()}
    if estimator is not None:
        named["estimator"] = estimator.name
    return [named | record | shared for record in records]


def _require_one_group(groups: list["Group"]) -> None:
    import shlex

    from hermsim_core.checks import InputError

    if len(groups) > 1:
        choices = [shlex.quote(f"{name}={label}") for name, label in groups[0].labels.items()]
        raise InputError(
            f"A report is of one series, and --by gives {len(groups):,}. Choose one, as in "
            f"--by {' --by '.join(choices)}, or leave out -o."
        )


def _print_verdict(analysis: _Analysis, found: Any, preparations: list[str]) -> None:
    import textwrap

    from hermsim.tables.formats import as_text

    answer, *others = analysis.paragraphs(found)
    steps = ", ".join([f"{int(found['steps']):,} steps", *preparations])
    paragraphs = [f"From {steps}: {answer}", *others]
    click.echo("\n\n".join(textwrap.fill(text, 100, break_on_hyphens=False) for text in paragraphs))
    if table := analysis.rows(found):
        click.echo(f"\n{as_text(table)}", nl=False)


def _analyse_file(
    analysis: _Analysis, file: str, as_json: bool, output: Path | None, force: bool, **options: Any
) -> None:
    """Analyse each group of a file, print the results, and write the report if one is wanted."""
    passed_on = ("kind", "confidence", "replicates", "progress", "workers")
    settings = {key: options.pop(key) for key in passed_on}
    settings |= {"orders": options.pop("order") or (1, 2, 3), "rng": options.pop("seed")}
    if analysis.estimator is not None:
        settings["estimator"] = analysis.estimator
    page = contextlib.nullcontext() if output is None else values.writing_report(output, force)
    with page as scratch:
        with _noting_warnings() as cautions:
            source = _source(file, settings["kind"], analysis.estimator, options)
            if output is not None:
                _require_one_group(source.groups)
            results = _for_each_group(
                source.groups, lambda group: _analyse_group(analysis, source, group, settings)
            )
        pairs = zip(source.groups, results, strict=True)
        done = [(group, found) for group, found in pairs if found is not None]
        if scratch is not None:
            group, found = done[0]
            report = analysis.report(found, source.title(group, found["column"].item()), cautions)
            scratch.write_text(report.to_html(), "utf-8", "replace")
    if as_json:
        _print_json([each for pair in done for each in _records(*pair, analysis.estimator)])
    else:
        for n, (group, found) in enumerate(done):
            if n:
                click.echo()
            if group.labels:
                click.echo(f"{group.name}\n")
            _print_verdict(analysis, found, source.preparation.descriptions())
    if output is not None:
        click.echo(f"The report is in {output}", err=True)


# Reports import Matplotlib, which is slow to load, so these two wait until one is written.
def _fit_report(found: Any, title: str, cautions: list[str]) -> Any:
    from hermsim.reports.fits import fit_report

    return fit_report(found, title, cautions)


def _identification_report(found: Any, title: str, cautions: list[str]) -> Any:
    from hermsim.reports.identification import identification_report

    return identification_report(found, title, cautions)


@click.command()
@_with_options(*_SERIES_OPTIONS, *_ESTIMATOR_OPTIONS, *_FORMAT_OPTIONS, *_SIMULATION_OPTIONS)
def fit(estimator: str, bandwidth: Any, **options: Any) -> None:
    """Give intervals for H and the mean of a series in FILE, allowing for short memory."""
    from hermsim.analysis import conclusions, fitting

    analysis = _Analysis(
        name="A fit",
        function=fitting.fit,
        paragraphs=conclusions.conclusions,
        rows=conclusions.rows,
        report=_fit_report,
        estimator=_estimator(estimator, bandwidth),
    )
    _analyse_file(analysis, **options)


@click.command()
@_with_options(*_SERIES_OPTIONS, *_FORMAT_OPTIONS, *_SIMULATION_OPTIONS)
def identify(**options: Any) -> None:
    """Name the order of the Hermite process in FILE, and give its H.

    It holds only for an exact Hermite process, of order 1 to 4. For any other series use fit.
    """
    from hermsim.analysis import identification, verdicts

    analysis = _Analysis(
        name="An identification",
        function=identification.identify,
        paragraphs=verdicts.paragraphs,
        rows=verdicts.rows,
        report=_identification_report,
    )
    _analyse_file(analysis, **options)


COMMANDS = [estimate, fit, identify]
