"""Delimited text."""

from collections.abc import Collection, Iterator, Sequence

from ._arrays import to_array
from ._source import Block, Source


class TextOptions:
    def given(self) -> list[str]:
        return []


class TextSource(Source):
    def __init__(self, path: str, options: TextOptions) -> None:
        from pyarrow import csv

        self.origin = path
        self._table = csv.read_csv(path, convert_options=csv.ConvertOptions(null_values=[]))
        self.names = self._table.column_names

    def blocks(
        self, names: Sequence[str], rows: int | None, numeric: Collection[str]
    ) -> Iterator[Block]:
        yield {name: to_array(self._table[name]) for name in names}
