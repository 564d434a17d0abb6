"""Limits on size, far above what real tables need, so that a wrong file is refused quickly."""

import os

from fitwright.errors import DataError

LINE_CHARACTERS = 1 << 20
TEXT_COLUMNS = 20_000
LINES_ABOVE_DATA = 10_000
LINES_IN_A_ROW = 1_000
HISTOGRAM_BINS = 100_000_000


def check_fits_in_memory(cells: int, origin: str) -> None:
    """Refuse to load at once more numbers than this machine's memory holds."""
    if not hasattr(os, "sysconf"):
        return
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if 8 * cells > memory > 0:
        raise DataError(
            f"{origin}: the columns need about {8e-9 * cells:.0f} GB, and this machine has "
            f"{1e-9 * memory:.0f} GB; read fewer columns or files, or use column_chunks"
        )
