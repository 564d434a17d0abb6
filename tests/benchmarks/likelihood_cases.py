"""The fits that the likelihood benchmark times. RooFit's interpreter imports this too."""

import numpy as np

RANGE = 0.0, 10.0
CHANNELS, BINS, CHANNEL_EVENTS = 66, 50, 5000  # 3 parameters each and 2 shared make 200
REPEATS = 50

GAUSS, CRYSTAL = "Gaussian + exponential", "Crystal Ball + Chebychev"


def starts(model, events):
    """name: (start, lower limit, upper limit), the same for every program."""
    peak = {"mean": (4.8, 3, 7), "sigma": (0.4, 0.05, 3)}
    yields = {"n_sig": (0.4 * events, 0, 2 * events), "n_bkg": (0.6 * events, 0, 2 * events)}
    if model == GAUSS:
        return peak | {"c": (-0.2, -3, 1)} | yields
    tail = {"alpha": (1.5, 0.2, 5), "n": (4.0, 1.01, 50)}
    return peak | tail | {"c1": (-0.1, -1, 1), "c2": (0.0, -1, 1)} | yields


def sample(model, events, seed):
    """Half signal, drawn from a fine table of the true density."""
    x = np.linspace(*RANGE, 20001)
    z, u = (x - 5.0) / 0.3, x / 5 - 1
    signal, background = np.exp(-z * z / 2), np.exp(-0.3 * x)
    if model == CRYSTAL:
        tail = np.exp(-(1.2**2) / 2) * (1 + 1.2 * abs(z + 1.2) / 3) ** -3
        signal, background = np.where(z < -1.2, tail, signal), 1 - 0.35 * u + 0.08 * (2 * u * u - 1)
    density = signal / signal.sum() + background / background.sum()
    cumulative = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    rng, drawn = np.random.default_rng(seed), np.empty(events)
    for block in np.array_split(drawn, events // 100_000 + 1):
        block[:] = np.interp(rng.random(len(block)) * cumulative[-1], cumulative, x)
    return drawn


def histograms():
    return [np.histogram(sample(GAUSS, CHANNEL_EVENTS, k), BINS, RANGE) for k in range(CHANNELS)]
