"""Arranging entries in rows and columns, with their decimals, their marks and the notes."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hermsim.analysis.points import SELF_EXPLANATORY_DIMS
from hermsim.tables.content import NumberWithError, common_places
from hermsim.tables.entries import MEASURE, QUANTITY, Entry, label_text
from hermsim_core.checks import InputError

# The labels of one row or one column.
Key = tuple[str, ...]

FAILED = "*"
DOMINATED = "†"
CURVED = "‡"

# By default, a table has no more columns of figures than fit across a page.
_MOST_COLUMNS = 6
# To match the rest of its column, a kind of figure gets up to this many places more than it needs.
_MOST_SPARE_PLACES = 4
# `scheme` only repeats the labels of `method`.
_NEVER_MENTIONED = ("scheme", MEASURE, QUANTITY)


class Shown(NamedTuple):
    """The text of a cell."""

    value: str = ""
    error: str = ""
    marks: str = ""

    def __str__(self) -> str:
        return (f"{self.value} ± {self.error}" if self.error else self.value) + self.marks


class Span(NamedTuple):
    """A heading, and the number of columns that it stands over."""

    text: str
    width: int


class Layout(NamedTuple):
    """The names whose labels make the rows and the columns, each from the outermost inwards."""

    rows: list[str]
    columns: list[str]


def _key(entry: Entry, names: Sequence[str]) -> Key:
    return tuple(label_text(entry.labels[name]) for name in names)


def _count(entries: Sequence[Entry], names: Sequence[str]) -> int:
    """The number of different combinations of these labels."""
    return len({_key(entry, names) for entry in entries})


def _default_columns(entries: Sequence[Entry], dims: Sequence[str]) -> list[str]:
    """The last dimension that fits across a page beside the measures, if one is left for rows."""
    swept = [dim for dim in dims if dim != QUANTITY]
    for dim in reversed(swept if len(dims) > 1 else []):
        if _count(entries, [dim, MEASURE]) <= _MOST_COLUMNS:
            return [dim]
    return []


def lay_out(
    entries: Sequence[Entry], dims: Sequence[str], rows: list[str] | None, columns: list[str] | None
) -> Layout:
    """Complete the rows and the columns, so that every entry has a cell of its own.

    A dimension that is not named goes to the side that was not given, or else to the rows.
    """
    named = [*(rows or []), *(columns or [])]
    unnamed: list[str] = []
    for dim in dims:
        # A dimension needs no place if it has one label, or if the other labels tell it.
        placed = [name for name in (*named, *unnamed) if name != MEASURE]
        if _count(entries, [*placed, dim]) > _count(entries, placed):
            unnamed.append(dim)
    if rows is None and columns is None:
        columns = _default_columns(entries, unnamed)
        rows = [dim for dim in unnamed if dim not in columns]
    elif columns is None:
        columns = unnamed
    else:
        rows = [*unnamed, *(rows or [])]
    assert rows is not None
    if MEASURE not in named and (not columns or _count(entries, [MEASURE]) > 1):
        columns = [*columns, MEASURE]
    if _count(entries, [*rows, *columns]) < len(entries):
        raise InputError(
            "Two figures have the same labels, as when results with the same labels are joined. "
            "Join them along a new dimension, or along replicate to pool them."
        )
    return Layout(rows, columns)


def _kind(entry: Entry) -> Key:
    """The quantity and the measure of an entry. Figures of two kinds may have unlike scales."""
    return _key(entry, [name for name in (QUANTITY, MEASURE) if name in entry.labels])


def _column_places(column: Sequence[Entry]) -> dict[Key, int]:
    """The decimal places of each kind of figure in a column. They are alike if the scales allow."""
    numbers: dict[Key, list[NumberWithError]] = {}
    for entry in column:
        numbers.setdefault(_kind(entry), []).append(entry.number)
    needs = {kind: common_places(own) for kind, own in numbers.items()}
    most = max(needs.values(), default=0)
    return {
        kind: most if most - need <= _MOST_SPARE_PLACES else need for kind, need in needs.items()
    }


def _marks(entry: Entry) -> str:
    return FAILED * (entry.failed > 0) + DOMINATED * entry.dominated + CURVED * entry.curved


def _in_words(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


class Pivot:
    """Entries in rows and columns.

    `orders` has the text of each name's labels, in the order in which they are to come. `headings`
    has the words to show in place of names and of labels that are text.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        layout: Layout,
        orders: Mapping[str, Sequence[str]],
        headings: Mapping[str, str],
        decimals: int | None,
        with_errors: bool,
    ) -> None:
        self.entries = entries
        self.layout = layout
        self.headings = headings
        self.with_errors = with_errors
        self.row_keys = self._sorted_keys(layout.rows, orders)
        self.column_keys = self._sorted_keys(layout.columns, orders)
        at = {(_key(each, layout.rows), _key(each, layout.columns)): each for each in entries}
        self.grid = [[at.get((row, key)) for key in self.column_keys] for row in self.row_keys]
        self.decimals = decimals
        self.places = [
            _column_places([each for each in column if each])
            for column in zip(*self.grid, strict=True)
        ]

    def _sorted_keys(self, names: Sequence[str], orders: Mapping[str, Sequence[str]]) -> list[Key]:
        ranks = [{text: n for n, text in enumerate(orders[name])} for name in names]
        keys = {_key(entry, names) for entry in self.entries}
        return sorted(
            keys, key=lambda key: [rank[text] for rank, text in zip(ranks, key, strict=True)]
        )

    def heading(self, text: str) -> str:
        """The words that are shown for a name or a label."""
        return self.headings.get(text, text)

    def phrase(self, name: str, label: str) -> str:
        """A label with its name, unless it says by itself what it is."""
        if name in (*SELF_EXPLANATORY_DIMS, MEASURE):
            return self.heading(label)
        return f"{self.heading(name)} = {self.heading(label)}"

    def phrases(self, key: Key) -> list[str]:
        """The headings of one column, from the top down."""
        return [self.phrase(*pair) for pair in zip(self.layout.columns, key, strict=True)]

    @property
    def row_names(self) -> list[str]:
        return [self.heading(name) for name in self.layout.rows]

    def row_labels(self, repeated: bool = False) -> list[list[str]]:
        """The labels of each row. An outer label is given once for its group, unless `repeated`."""
        found = []
        for before, key in itertools.pairwise([(), *self.row_keys]):
            is_new = [repeated or key[: n + 1] != before[: n + 1] for n in range(len(key))]
            pairs = zip(key, is_new, strict=True)
            found.append([self.heading(label) if new else "" for label, new in pairs])
        return found

    def starts_group(self, row: int) -> bool:
        """Whether a row after the first has a new outermost label, with other labels inside it."""
        is_grouped = len(self.layout.rows) > 1 and row > 0
        return is_grouped and self.row_keys[row][0] != self.row_keys[row - 1][0]

    def spans(self) -> list[list[Span]]:
        """The lines of headings, from the top down."""
        if not self.layout.columns:  # the measures are in the rows
            return [[Span(self.heading("value"), 1)]]
        lines = []
        for depth, name in enumerate(self.layout.columns):
            groups = itertools.groupby(key[: depth + 1] for key in self.column_keys)
            lines.append([Span(self.phrase(name, key[-1]), len(list(own))) for key, own in groups])
        return lines

    def cells(self) -> list[list[Shown]]:
        """The text of every cell. It is empty where the results have no such combination."""
        return [
            [self._shown(entry, places) for entry, places in zip(row, self.places, strict=True)]
            for row in self.grid
        ]

    def _shown(self, entry: Entry | None, places: Mapping[Key, int]) -> Shown:
        if entry is None:
            return Shown()
        number = entry.number if self.with_errors else NumberWithError(entry.number.value)
        decimals = places[_kind(entry)] if self.decimals is None else self.decimals
        value, error = number.at_places(decimals)
        return Shown(value or "n/a", error, _marks(entry))

    def fixed(self) -> dict[str, Any]:
        """The labels that all entries share, and that no row or column shows."""
        placed = [*self.layout.rows, *self.layout.columns]
        return {
            name: label
            for name, label in self.entries[0].labels.items()
            if name not in placed and _count(self.entries, [name]) == 1
        }

    def _main_note(self) -> str:
        fixed = self.fixed()
        what = "The figures are"
        subject = [self.heading(str(fixed[name])) for name in (MEASURE, QUANTITY) if name in fixed]
        if MEASURE in fixed:
            what += f" the {' of '.join(subject)},"
        elif subject:
            what += f" of {subject[0]},"
        parts = [what]
        counts = [entry.replicates for entry in self.entries if entry.replicates is not None]
        if counts:
            span = " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
            parts.append(f"from {span} replicate{'' if span == '1' else 's'},")
        errors = [each.number.error for each in self.entries if math.isfinite(each.number.error)]
        if not errors:
            parts.append("with no Monte Carlo errors.")
        elif self.with_errors:
            parts.append("with their Monte Carlo standard errors.")
        else:
            parts.append(f"with Monte Carlo standard errors of up to {max(errors):.2g}.")
        settings = [
            self.phrase(name, label_text(label))
            for name, label in fixed.items()
            if name not in _NEVER_MENTIONED
        ]
        if settings:
            parts.append(f"All have {_in_words(settings)}.")
        return " ".join(parts)

    def notes(self, dims: Sequence[str]) -> list[str]:
        """What the figures are, and what each mark means. `dims` are those of the results."""
        notes = [self._main_note()]
        shown = [*self.layout.rows, *self.layout.columns, *self.fixed()]
        implied = [self.heading(dim) for dim in dims if dim not in shown]
        if implied:
            notes.append(f"The labels that are shown also determine {_in_words(implied)}.")
        most_failed = max(entry.failed for entry in self.entries)
        if most_failed:
            notes.append(
                f"{FAILED} Replicates that failed or were infinite are left out: up to "
                f"{most_failed:,} in a cell."
            )
        if any(entry.dominated for entry in self.entries):
            notes.append(
                f"{DOMINATED} A few replicates dominate the error, so the figure may be off by "
                "many times that error."
            )
        if any(entry.curved for entry in self.entries):
            notes.append(
                f"{CURVED} The points are not on a line, so the rate is only their average slope."
            )
        return notes
