"""Reading a data file, or standard input, as groups of rows that each hold some series."""

import contextlib
import io
import math
import sys
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hermsim.series.containers import TIME, Data, from_table
from hermsim.series.files import binary
from hermsim.series.files.cells import Row
from hermsim.series.files.delimited import SPACES, text_rows
from hermsim.series.files.headings import Headings, columns_and_values
from hermsim.series.files.table import as_table
from hermsim.series.window import Window
from hermsim.text_files import as_western, is_another_script, lines_of_text
from hermsim_core.checks import InputError, warn
from hermsim_core.estimators.running import as_floats
from hermsim_core.support.messages import explain, show, size_text, suggest

MAX_FILE_SIZE = 200 * 10**6
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1B)}  # digits and their signs
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
}
_FORMATS = "Give CSV, text, .npy, .xlsx, Parquet or netCDF."

MAX_GROUPS = 10_000


class FileOptions(NamedTuple):
    """The command's options for a file. How it is written is detected where they do not say."""

    column: Sequence[str] = ()
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    by: Sequence[str] = ()
    start: str | None = None
    end: str | None = None


class Group(NamedTuple):
    """The rows of a file that have the same labels, or all its rows if there is no `--by`."""

    labels: dict[str, str]
    table: pd.DataFrame
    wanted: Sequence[str]
    options: FileOptions

    @property
    def name(self) -> str:
        return ", ".join(f"{column} = {label}" for column, label in self.labels.items())

    @property
    def window(self) -> Window:
        return Window(self.options.start, self.options.end)

    def read(self) -> Data:
        """The group's series. It warns of rows that are out of order, repeated or missing."""
        return from_table(self.table, TIME, self.options.date_format, self.wanted, self.window)


def _too_large(what: str) -> InputError:
    return InputError(
        f"{what} is larger than the limit of {size_text(MAX_FILE_SIZE)}. Keep only the columns "
        "that you need, or pass the data to hs.estimate in Python, which has no limit."
    )


def _content(path: str) -> bytes:
    try:
        if path == "-":
            raw = sys.stdin.buffer.read(MAX_FILE_SIZE + 1)
        else:
            file = Path(path).expanduser()
            if file.stat().st_size > MAX_FILE_SIZE:
                raise _too_large("The file")
            with file.open("rb") as handle:  # it may be a pipe, which has no size
                raw = handle.read(MAX_FILE_SIZE + 1)
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_FILE_SIZE:
        raise _too_large("The input")
    return raw


def _npy_table(raw: bytes) -> pd.DataFrame:
    """The array in a .npy file as a table, with its longer axis as time."""
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"It is not an array of numbers ({explain(error)}).") from None
    if array.dtype.names:
        return pd.DataFrame(array.ravel())
    values = np.atleast_2d(as_floats(array))
    if values.ndim > 2:
        raise InputError(f"The array has the shape {array.shape}. Save one with at most two axes.")
    columns = values.T if values.shape[1] >= values.shape[0] else values
    if values.shape[0] > 1 and min(values.shape) >= 16:
        warn(f"The array has the shape {array.shape}. Its longer axis is taken as time.")
    return pd.DataFrame(columns, columns=[str(n + 1) for n in range(columns.shape[1])])


def _cell_text(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return str(value).strip()


def _workbook_rows(raw: bytes, sheet: str | None) -> list[Row]:
    """The rows of the named sheet of an .xlsx workbook, or else of its one sheet with data."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("A workbook needs openpyxl. Install hermsim's `excel` extra.") from None
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > MAX_FILE_SIZE:
            raise _too_large("Unpacked, the workbook")
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        found = {}
        for each in book.worksheets:
            if sheet == each.title or (sheet is None and each.sheet_state == "visible"):
                each.reset_dimensions()  # some programs state them wrongly
                lines = enumerate(each.iter_rows(values_only=True), start=1)
                rows = [Row(n, [_cell_text(value) for value in cells]) for n, cells in lines]
                found[each.title] = [row for row in rows if any(row.cells)]
    except InputError:
        raise
    except Exception as error:  # damage can make the parser fail in any way
        raise InputError(f"It is not an .xlsx workbook ({explain(error)}).") from None
    if sheet is not None and not found:
        raise InputError(f"It has no sheet {show(sheet)}. {suggest(sheet, book.sheetnames)}")
    # A sheet of notes is short, and one of data is not.
    longest = max(map(len, found.values()), default=0)
    long = [title for title, rows in found.items() if len(rows) >= min(longest, 16)]
    if not longest:
        raise InputError("The workbook has no data.")
    if len(long) > 1:
        raise InputError(f"It has data on the sheets {show(long)}. Choose one with --sheet.")
    width = max(len(row.cells) for row in found[long[0]])
    rows = [row for row in found[long[0]] if not row.cells[0].startswith("# ")]
    return [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]


def _text(raw: bytes, encoding: str | None) -> str:
    for start, what in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"It is {what}. {_FORMATS}")
    try:
        text = lines_of_text(raw, encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"It cannot be decoded ({error}). Give the right --encoding.") from None
    if "\0" in text:
        raise InputError(f"It is not text. {_FORMATS}")
    if is_another_script(text):
        warn("The file is not UTF-8, so its headings may be garbled. Give its --encoding.")
    return text if text.isascii() else as_western(text).translate(_FULL_WIDTH)


def _typed_table(raw: bytes, options: FileOptions) -> pd.DataFrame | None:
    """The table in a format that says what type its values have, or None for other formats."""
    if raw.startswith(b"\x93NUMPY"):
        return _npy_table(raw)
    # A text may start with the same letters, but has no zero byte.
    if raw.startswith(binary.PARQUET_START) and b"\0" in raw[:1000]:
        return binary.parquet_table(raw, MAX_FILE_SIZE)
    if raw.startswith(binary.NETCDF_STARTS):
        dims = [text.partition("=")[0] for text in options.by]
        return binary.netcdf_table(raw, options.column, dims, MAX_FILE_SIZE)
    return None


def _table(raw: bytes, options: FileOptions) -> tuple[pd.DataFrame, Headings]:
    if (table := _typed_table(raw, options)) is not None:
        return table, Headings(list(table.columns))
    if raw.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(raw, options.sheet)
        return as_table(rows, options.decimal, None, options.column, options.by)
    given = _SEPARATOR_NAMES.get(str(options.separator), options.separator)
    if given is not None and (len(given) != 1 or given in '"\n\r'):
        raise InputError(f"--separator {given} is not one character. Give one, or tab or space.")
    rows, separator = text_rows(_text(raw, options.encoding), given, options.decimal)
    return as_table(rows, options.decimal, separator, options.column, options.by)


@contextlib.contextmanager
def naming_the_file(path: str) -> Iterator[None]:
    """Put the file's name before the message of an error in its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{'Standard input' if path == '-' else path}: {error}") from None


def read_groups(path: str, options: FileOptions) -> list[Group]:
    """The groups of rows in a file. `path` is "-" for standard input."""
    with naming_the_file(path):
        table, headings = _table(_content(path), options)
        wanted = headings.find_all(options.column)
        by = columns_and_values(options.by, headings)
        for name in by.keys() & wanted:
            raise InputError(f"{show(name)} is given to both --by and --column. Give it to one.")
        groups = _split_into_groups(table, by)
        return [Group(labels, rows, wanted, options) for labels, rows in groups]


def _labels(column: pd.Series) -> pd.Series:
    """The name of each row's group under `--by`, as text."""
    labels = column.map(lambda each: each.decode() if isinstance(each, bytes) else each).astype(str)
    is_blank = column.isna() | (labels == "")
    if is_blank.any():
        raise InputError(
            f"The column {show(column.name)} is empty at position {is_blank.argmax()}, and --by "
            "needs the group of every row. Fill it in."
        )
    return labels


def _split_into_groups(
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
