"""Pseudo-experiments of the D-mixing example, drawn as the paper draws them."""

import numpy as np

from examples import d_mixing as example


def poisson_toys(count, seed):
    """A table of Poisson counts, with efficiencies and external inputs that are off."""
    rng = np.random.default_rng(seed)
    yields, external = example.predictions(**example.TRUTH)
    shifts = [0.01 * example.TRACKS, 0.02 * example.NEUTRALS, 0.04 * example.NEUTRALS]
    efficiency = example.EFFICIENCY * (1 + rng.normal(size=(count, 3)) @ shifts)
    counts = rng.poisson(efficiency * list(yields.values()) + example.PEAKING)
    table = dict(zip(example.MODES, np.array(counts.T, float, order="C"), strict=True))
    for name, (_, sigma) in example.INPUTS.items():
        table[f"input {name}"] = rng.normal(external[name], sigma, count)
    return table


def toy_model(**options):
    inputs = {name: (f"input {name}", sigma) for name, (_, sigma) in example.INPUTS.items()}
    return example.mixing_model(list(example.MODES), inputs, **options)
