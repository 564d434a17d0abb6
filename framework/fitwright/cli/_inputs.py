"""Arguments that several commands share."""

import os
from argparse import ArgumentParser
from collections.abc import Iterable
from pathlib import Path

from fitwright.errors import OptionError
from fitwright.results import FitResult, Result

FILE_HELP = "a result file, a ROOT file or a millepede.res; FILE:NAME picks one of its results"


def add_filter(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-f",
        "--filter",
        action="append",
        default=[],
        metavar="PATTERN",
        help="only the variables whose names fit a pattern such as 'layer3_*'; may be repeated",
    )


def single_fit(result: Result, option: str) -> FitResult:
    if not isinstance(result, FitResult):
        raise OptionError(f"{option} needs a FitResult, and this is a {type(result).__name__}")
    return result


def filtered(result: Result, patterns: list[str]) -> Result:
    return single_fit(result, "--filter").select(*patterns) if patterns else result


def refuse_to_overwrite(output: str, sources: Iterable[str]) -> None:
    for source in sources:
        # Either may be spelt FILE:NAME.
        for written in _spellings(output):
            if any(written.samefile(read) for read in _spellings(source)):
                raise OptionError(f"{os.fspath(written)} is the input; choose another output")


def _spellings(argument: str) -> list[Path]:
    paths = [argument, *(argument[:k] for k, c in enumerate(argument) if c == ":")]
    return [Path(path) for path in paths if os.path.isfile(path)][:1]  # noqa: PTH113 (never raises)
