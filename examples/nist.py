"""Score fitwright on NIST's certified regression problems (Statistical Reference Datasets).

    python examples/nist.py FOLDER

FOLDER holds NIST's .dat files in `linear/` and `nonlinear/`. Digits are -log10 of the largest
relative error among the parameters, and among their standard deviations.
"""

import argparse
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin

import fitwright as fw


def polynomial(x, *b):
    return sum(coefficient * x**k for k, coefficient in enumerate(b))


def rational(x, *b):
    half = len(b) // 2 + 1
    return polynomial(x, *b[:half]) / polynomial(x, 1, *b[half:])


def two_peaks(x, b1, b2, b3, b4, b5, b6, b7, b8):
    return (
        b1 * exp(-b2 * x) + b3 * exp(-((x - b4) ** 2) / b5**2) + b6 * exp(-((x - b7) ** 2) / b8**2)
    )


def cycles(x, b1, b2, b3, b4, b5, b6, b7, b8, b9):
    waves = ((12, b2, b3), (b4, b5, b6), (b7, b8, b9))
    return b1 + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in waves)


MODELS = {
    "Bennett5": lambda x, b1, b2, b3: b1 * (b2 + x) ** (-1 / b3),
    "BoxBOD|Misra1a": lambda x, b1, b2: b1 * (1 - exp(-b2 * x)),
    "Chwirut.": lambda x, b1, b2, b3: exp(-b1 * x) / (b2 + b3 * x),
    "DanWood": lambda x, b1, b2: b1 * x**b2,
    "ENSO": cycles,
    "Eckerle4": lambda x, b1, b2, b3: b1 / b2 * exp(-0.5 * ((x - b3) / b2) ** 2),
    "Gauss.": two_peaks,
    "Hahn1|Kirby2|Thurber": rational,
    "Lanczos.": lambda x, *b: sum(b[k] * exp(-b[k + 1] * x) for k in (0, 2, 4)),
    "MGH09": lambda x, b1, b2, b3, b4: b1 * (x**2 + x * b2) / (x**2 + x * b3 + b4),
    "MGH10": lambda x, b1, b2, b3: b1 * exp(b2 / (x + b3)),
    "MGH17": lambda x, b1, b2, b3, b4, b5: b1 + b2 * exp(-x * b4) + b3 * exp(-x * b5),
    "Misra1b": lambda x, b1, b2: b1 * (1 - (1 + b2 * x / 2) ** -2),
    "Misra1c": lambda x, b1, b2: b1 * (1 - (1 + 2 * b2 * x) ** -0.5),
    "Misra1d": lambda x, b1, b2: b1 * b2 * x / (1 + b2 * x),
    "Nelson": lambda x1, x2, b1, b2, b3: b1 - b2 * x1 * exp(-b3 * x2),
    "Rat42": lambda x, b1, b2, b3: b1 / (1 + exp(b2 - b3 * x)),
    "Rat43": lambda x, b1, b2, b3, b4: b1 / (1 + exp(b2 - b3 * x)) ** (1 / b4),
    "Roszman1": lambda x, b1, b2, b3, b4: b1 - b2 * x - arctan(b3 / (x - b4)) / pi,
    "Longley": lambda *a: a[6] + sum(x * b for x, b in zip(a[:6], a[7:], strict=True)),
    "NoInt.": lambda x, b1: b1 * x,
    "Filip|Norris|Pontius|Wampler.": polynomial,
}


@dataclass
class Dataset:
    name: str
    starts: np.ndarray
    certified: np.ndarray
    deviations: np.ndarray
    columns: np.ndarray  # y first

    @classmethod
    def read(cls, path):
        lines = path.read_text().splitlines()
        rows = [line.replace("=", " ").split() for line in lines if re.match(r" +[bB]\d+ ", line)]
        table = np.array([row[1:] for row in rows], float).T
        starts = table[:-2] if len(table) > 2 else np.zeros_like(table[:1])
        return cls(path.stem, starts, *table[-2:], np.loadtxt(lines[60:]).T)

    def model(self, *arguments):
        return next(f for names, f in MODELS.items() if re.fullmatch(names, self.name))(*arguments)

    def fit(self, start, **options):
        data = {f"column {k}": column for k, column in enumerate(self.columns)}
        y, *x = map(fw.Observable, data)
        b = [fw.Variable(f"b{k}", value) for k, value in enumerate(start)]
        measured = np.log(y) if self.name == "Nelson" else y
        result = fw.fit(fw.LeastSquares(measured, self.model(*x, *b), data), **options)
        return result, np.array([[result.values[v], result.errors[v]] for v in b]).T


def digits(values, certified):
    """Absolute, where the certified value is zero."""
    errors = abs(values - certified) / np.where(certified == 0, 1, abs(certified))
    return float(np.nan_to_num(-np.log10(max(errors.max(), 1e-15))))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for kind in ("linear", "nonlinear"):
        if not (paths := sorted((folder / kind).glob("*.dat"))):
            parser.error(f"no .dat files in {folder / kind}")
        print(f"{kind:<10} start  values  errors  valid")
        scores = []
        for dataset in map(Dataset.read, paths):
            for k, start in enumerate(dataset.starts, start=1):
                result, (values, errors) = dataset.fit(start)
                score = digits(values, dataset.certified), digits(errors, dataset.deviations)
                scores.append(score[0] >= 6 and result.valid)
                print(f"{dataset.name:<10} {k:5} {score[0]:7.1f} {score[1]:7.1f}  {result.valid}")
        print(f"{kind}: {sum(scores)} of {len(scores)} to six digits\n")


if __name__ == "__main__":
    main()
