"""The cells of an Excel workbook."""

import io
import warnings
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from lsmjax.errors import InputError

_MAX_UNPACKED_BYTES = 500_000_000
_MAX_COLUMNS = 256
_MAX_ROWS = 1_048_576
UNCALCULATED = "a formula with no saved value"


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
        name: [
            [
                UNCALCULATED
                if cell.value is None and cell.data_type == "n" and source.value is not None
                else cell.value
                for cell, source in zip(*rows, strict=True)
            ]
            for rows in zip(values[name], formulas[name], strict=True)
        ]
        for name in values
    }


def _cells(data: bytes, calculated: bool) -> dict[str, list[Any]]:
    import openpyxl

    sheets = {}
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # Some exporters state them wrongly.
                sheets[sheet.title] = [row[:_MAX_COLUMNS] for row in islice(sheet.iter_rows(), _MAX_ROWS)]
    return sheets
