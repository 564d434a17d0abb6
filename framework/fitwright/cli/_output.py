"""Text for the terminal."""

from collections.abc import Sequence


def plain(text: str) -> str:
    """Text from a file, with any control characters spelt out."""
    return text if text.isprintable() else repr(text)[1:-1]


def print_rows(rows: Sequence[Sequence[str]], alignment: str) -> None:
    """Aligned columns; `alignment` has a "<" or ">" for each."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = map(format, row, (f"{a}{w}" for a, w in zip(alignment, widths, strict=True)))
        print("  ".join(padded).rstrip())
