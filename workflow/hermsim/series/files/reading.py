"""A data file, or standard input, as series."""

import io
import math
import sys
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hermsim.series.containers import Data, from_table
from hermsim.series.files.cells import Row
from hermsim.series.files.delimited import SPACES, text_rows
from hermsim.series.files.table import as_table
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
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"CDF\x01": "a netCDF file",
    b"%PDF": "a PDF",
}


class FileOptions(NamedTuple):
    """What users may say of a file. All of it is found from the file otherwise."""

    column: Sequence[str] = ()
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    encoding: str | None = None
    sheet: str | None = None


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
    """Time is the longer axis."""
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
            raise InputError(f"It is {what}. Give CSV, text, .npy or .xlsx.")
    try:
        text = lines_of_text(raw, encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"It cannot be decoded ({error}). Give the right --encoding.") from None
    if "\0" in text:
        raise InputError("It is not text. Give CSV, text, .npy or .xlsx.")
    if is_another_script(text):
        warn("The file is not UTF-8, so its headings may be garbled. Give its --encoding.")
    return text if text.isascii() else as_western(text).translate(_FULL_WIDTH)


def _table(raw: bytes, options: FileOptions) -> pd.DataFrame:
    if raw.startswith(b"\x93NUMPY"):
        return _npy_table(raw)
    if raw.startswith(b"PK\x03\x04"):
        return as_table(_workbook_rows(raw, options.sheet), options.decimal, None, options.column)
    given = _SEPARATOR_NAMES.get(str(options.separator), options.separator)
    if given is not None and (len(given) != 1 or given in '"\n\r'):
        raise InputError(f"--separator {given} is not one character. Give one, or tab or space.")
    rows, separator = text_rows(_text(raw, options.encoding), given, options.decimal)
    return as_table(rows, options.decimal, separator, options.column)


def _found_name(name: str, known: list[str]) -> str:
    alike = [each for each in known if each.casefold() == name.strip().casefold()]
    if name not in known and len(alike) != 1:
        raise InputError(f"It has no column {show(name)}. {suggest(name, known)}")
    return name if name in known else alike[0]


def read_file(path: str, options: FileOptions) -> Data:
    """`path` is "-" for standard input."""
    try:
        table = _table(_content(path), options)
        wanted = [_found_name(name, list(table.columns)) for name in options.column]
        return from_table(table, date_format=options.date_format, wanted=wanted)
    except InputError as error:
        raise InputError(f"{'Standard input' if path == '-' else path}: {error}") from None
