"""The sheets of a workbook (xlsx, xlsb, xls or ods) as grids."""

import io
import zipfile
from collections.abc import Iterator

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from torchheat.io.source import COMPOUND, undamaged
from torchheat.io.tables.extent import check_archive
from torchheat.io.tables.grid import Grid
from torchheat.io.tables.old_excel import check_compound
from torchheat.io.tables.typed import grid_of


def read_sheets(data: bytes) -> Iterator[tuple[str, Grid]]:
    """The name and cells of each visible sheet that is not empty."""
    with undamaged("workbook"):
        if data.startswith(COMPOUND):
            check_compound(data)
        else:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                check_archive(archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
            with undamaged("workbook"):
                sheet = book.get_sheet_by_name(about.name)
                grid = grid_of(sheet.iter_rows()) if sheet.end else None
            if grid is not None:
                yield about.name, grid
