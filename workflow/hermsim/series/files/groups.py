"""The groups of rows that `--by` makes."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from hermsim.series.files.headings import Headings
from hermsim_core.checks import InputError
from hermsim_core.support.messages import show

MAX_GROUPS = 10_000


def columns_and_values(by: Sequence[str], headings: Headings) -> dict[str, str | None]:
    """The column that each `--by` names, with the value after its = sign if it has one."""
    chosen: dict[str, str | None] = {}
    for text in by:
        name, equals, value = text.partition("=")
        if headings.matching(text):  # the sign is part of the heading
            name, equals = text, ""
        column, *more = headings.find_all([name])
        if more or column in chosen:
            raise InputError(f"--by {show(text)} must name one column, and each column only once.")
        chosen[column] = value if equals else None
    return chosen


def _labels(column: pd.Series) -> pd.Series:
    """The name of each row's group, as text."""
    labels = column.map(lambda each: each.decode() if isinstance(each, bytes) else each).astype(str)
    is_blank = column.isna() | (labels == "")
    if is_blank.any():
        raise InputError(
            f"The column {show(column.name)} is empty at position {is_blank.argmax()}, and --by "
            "needs the group of every row. Fill it in."
        )
    return labels


def split_into_groups(
    table: pd.DataFrame, by: Mapping[str, str | None]
) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Each group's labels and its other columns, in the order in which the groups first appear."""
    if not by:
        yield {}, table
        return
    has_only_row_numbers = isinstance(table.index, pd.RangeIndex)
    table = table.assign(**{name: _labels(table[name]) for name in by})
    for name, value in by.items():
        if value is None:
            continue
        known = table[name].unique().tolist()
        if value not in known:
            raise InputError(f"No row has {name} = {show(value)}. Choose one of {show(known)}.")
        table = table[table[name] == value]
    groups = table.groupby([table[name].to_numpy() for name in by], sort=False)
    if groups.ngroups > MAX_GROUPS or groups.ngroups > len(table) / 2:
        raise InputError(
            f"--by makes {groups.ngroups:,} groups of the {len(table):,} rows. Name the column "
            f"that tells the series apart, which may be at most {MAX_GROUPS:,}."
        )
    for labels, rows in groups:
        rows = rows.drop(columns=list(by))
        # The numbers of a group's rows in the file are not its times.
        rows = rows.reset_index(drop=True) if has_only_row_numbers else rows
        yield dict(zip(by, labels, strict=True)), rows
