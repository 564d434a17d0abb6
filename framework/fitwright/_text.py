"""Names and tables as plain text, for messages and printouts."""

from collections.abc import Iterable


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names for a message."""
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def text_table(table: list[list[str]]) -> str:
    """The first column flush left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in table
    )
