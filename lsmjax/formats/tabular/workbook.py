"""The cells of an Excel workbook."""

import io
import re
import warnings
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from lsmjax.errors import InputError

_MAX_UNPACKED_BYTES = 500_000_000
MAX_COLUMNS = 2048
_MAX_ROWS = 1_048_576
UNCALCULATED = "a formula with no saved value"


class NumberWithUnit(float):
    """A number that its cell's format shows with a unit, as the format 0.0 "kbp" does."""

    unit: str


def read_sheets(path: Path, data: bytes) -> dict[str, list[list[Any]]]:
    """The rows of each visible sheet. A formula gives the value that the spreadsheet saved for it."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError("it unpacks to more than 500 MB")
        values, formulas = _cells(data, calculated=True), _cells(data, calculated=False)
    except Exception as error:  # openpyxl has no error type of its own for a damaged file.
        raise InputError(f"{path} is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV.") from error
    return {
        name: [list(map(_value, *rows)) for rows in zip(values[name], formulas[name], strict=True)] for name in values
    }


def _value(cell: Any, source: Any) -> Any:
    if cell.value is None:
        return UNCALCULATED if cell.data_type == "n" and source.value is not None else None
    # A comma after the last digit shows thousands, so the unit is then not that of the value.
    if type(cell.value) in (int, float) and (
        shown := re.match(r'(?:[#0,.]*[#0]|General)([\\" ][^;]*)', cell.number_format)
    ):
        number = NumberWithUnit(cell.value)
        number.unit = re.sub(r'_.|[\\"]', "", shown[1]).strip()
        return number
    return cell.value


def _cells(data: bytes, calculated: bool) -> dict[str, list[Any]]:
    import openpyxl

    sheets = {}
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # Some exporters state them wrongly.
                sheets[sheet.title] = [row[: MAX_COLUMNS + 1] for row in islice(sheet.iter_rows(), _MAX_ROWS)]
    return sheets
