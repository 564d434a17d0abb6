"""Whole tables, loaded into memory."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import native
from ._names import name_list, resolve
from ._open import open_table, parts_of


def read_table(path: object, columns: Iterable[str] | None = None) -> dict[str, NDArray[Any]]:
    """Read a file, a glob or a list of files into a mapping of column names to arrays."""
    wanted = None if columns is None else name_list(columns)
    blocks = []
    for part in parts_of(path):
        with open_table(part) as source:
            wanted = source.names if wanted is None else wanted
            stored = resolve(wanted, source.names, source.origin)
            (block,) = source.blocks([*stored.values()], None, ())
            blocks.append({name: native(block[stored[name]]) for name in wanted})
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
