"""The names of a file's columns: finding them above its values, and looking up a user's names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hermsim.series.files.cells import Row
from hermsim_core.checks import InputError
from hermsim_core.support.messages import show, suggest

# The width and type of a field, as in the files of the US Geological Survey.
_FIELD_FORMAT = re.compile(r"\d+[sdn]", re.IGNORECASE)


@dataclass(frozen=True)
class Headings:
    """The name of each column, and what the other rows of headings call it."""

    names: Sequence[str]
    other_names: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def matching(self, wanted: str) -> list[str]:
        """The columns that a user means by a name. A heading over several columns means all."""
        if wanted in self.names:
            return [wanted]
        folded = wanted.strip().casefold()
        alike = [name for name in self.names if name.casefold() == folded]
        if alike:
            return alike if len(alike) == 1 else []
        return [
            name
            for name in self.names
            if folded in map(str.casefold, self.other_names.get(name, ()))
        ]

    def find_all(self, wanted: Sequence[str]) -> list[str]:
        """The columns that all these names mean. It is an error if a name means none."""
        found = []
        for name in wanted:
            matches = self.matching(name)
            if not matches:
                raise InputError(f"It has no column {show(name)}. {suggest(name, self.names)}")
            found.extend(matches)
        return list(dict.fromkeys(found))


def _is_units(row: Row) -> bool:
    """Whether a row gives the columns' units or formats, and not their names."""
    formats = list(filter(_FIELD_FORMAT.fullmatch, row.cells))
    if len(formats) > sum(map(bool, row.cells)) / 2:
        return True
    return all(len(cell) <= 2 or cell[0] in "([" for cell in row.cells)


def _aligned(cells: list[str], kinds: list[str]) -> list[str]:
    """One heading for each column, which is empty where the row has none."""
    if len(cells) == len(kinds) - 1 and kinds[-1] != "missing":
        cells = ["", *cells]
    if len(kinds) == 1:
        cells = [" ".join(cells)]
    return [*cells, *[""] * len(kinds)][: len(kinds)]


def _has_repeats(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return len(set(filled)) < len(filled)


def _joined(levels: list[list[str]], kinds: list[str]) -> list[str]:
    """Headings from the levels that tell columns apart, such as Close and AAA."""
    places = [n for n, kind in enumerate(kinds) if kind == "number"]
    # Above an index of numbers stand the names of the levels themselves.
    if len(places) > 2 and places[0] == 0:
        del places[0]
    varying = [level for level in levels if len({level[n] for n in places}) > 1]
    if not varying:
        return levels[-1]
    return [" ".join(filter(None, cells)) for cells in zip(*varying, strict=True)]


def find_headings(above: list[Row], kinds: list[str]) -> Headings:
    """The headings in the last row above the values that is full, and is not a row of units.

    A column with no heading is called by its number, from 1.
    """
    used = sum(kind != "missing" for kind in kinds)
    # R and pandas give row names no heading, but a title has only one cell.
    needed = used if used <= 2 else used - 1
    full = [row for row in above if sum(map(bool, row.cells)) >= needed] or above[-1:]
    while len(full) > 1 and used > 1 and _is_units(full[-1]):
        full.pop()
    cells = _aligned(full[-1].cells if full else [], kinds)
    levels = [row.cells for row in full if len(row.cells) == len(kinds) > 1]
    if len(levels) > 1 and _has_repeats(cells):
        cells = _joined(levels, kinds)
    # Below several levels of headings, pandas gives the name of the index a row of its own.
    if len(levels) > 1 and above[-1].cells[0] and above[-1].cells[1:] == [""] * (len(kinds) - 1):
        cells = [above[-1].cells[0], *cells[1:]]

    names: list[str] = []
    for n, cell in enumerate(cells, start=1):
        name = cell or str(n)
        names.append(f"{name} ({n})" if name in names else name)
    return Headings(names, {name: [level[n] for level in levels] for n, name in enumerate(names)})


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
