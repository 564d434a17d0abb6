"""The likelihood benchmark's fits in RooFit, and in iminuit on a likelihood written in NumPy.

Each function returns the CPU time of minimum and errors, and the value and error of the mean.
"""

import math
import time

import numpy as np

from tests.benchmarks.likelihood_cases import CHANNEL_EVENTS, GAUSS, RANGE, starts

BLOCK = 8192  # temporaries of this length stay in the cache


def numpy_fit(model, x):
    from iminuit import Minuit

    settings = starts(model, len(x))
    likelihood = _gauss_nll if model == GAUSS else _crystal_nll
    began = time.process_time()
    blocks = [x[k : k + BLOCK] for k in range(0, len(x), BLOCK)]
    first = [start for start, _, _ in settings.values()]
    minuit = Minuit(lambda *values: likelihood(blocks, *values), *first, name=list(settings))
    minuit.errordef, minuit.limits = 0.5, [limits for _, *limits in settings.values()]
    with np.errstate(all="ignore"):
        minuit.migrad().hesse()
    return time.process_time() - began, minuit.values["mean"], minuit.errors["mean"]


def _bell_area(a, b):
    return math.sqrt(math.pi / 2) * (math.erf(b / math.sqrt(2)) - math.erf(a / math.sqrt(2)))


def _gauss_nll(blocks, mean, sigma, c, n_sig, n_bkg):
    low, high = RANGE
    signal = n_sig / (sigma * _bell_area((low - mean) / sigma, (high - mean) / sigma))
    background = n_bkg * c / (math.exp(c * high) - math.exp(c * low))
    bend, total = -0.5 / sigma**2, 0.0
    for x in blocks:
        total += np.log(signal * np.exp(bend * (x - mean) ** 2) + background * np.exp(c * x)).sum()
    return n_sig + n_bkg - total


def _crystal_nll(blocks, mean, sigma, alpha, n, c1, c2, n_sig, n_bkg):
    low, high = RANGE
    base = 1 + alpha / n * max((mean - low) / sigma - alpha, 0.0)
    tail = math.exp(-(alpha**2) / 2) * n / alpha * (1 - base ** (1 - n)) / (n - 1)
    core = _bell_area(max(-alpha, (low - mean) / sigma), (high - mean) / sigma)
    signal, background = n_sig / (sigma * (tail + core)), n_bkg / ((high - low) * (1 - c2 / 3))
    total = 0.0
    for x in blocks:
        z, u = (x - mean) * (1 / sigma), (x - (low + high) / 2) * (2 / (high - low))
        power = -(alpha**2) / 2 - n * np.log(1 - alpha / n * np.minimum(z + alpha, 0.0))
        peak = np.exp(np.where(z < -alpha, power, -0.5 * z * z))
        total += np.log(signal * peak + background * (1 - c2 + u * (c1 + 2 * c2 * u))).sum()
    return n_sig + n_bkg - total


def _root():
    import ROOT

    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.ERROR)
    return ROOT


def _roofit_sum(root, model, x, v, label=""):
    """The pdf, and its parts, which must be kept alive."""
    if model == GAUSS:
        signal = root.RooGaussian(f"signal{label}", "", x, v["mean"], v["sigma"])
        background = root.RooExponential(f"background{label}", "", x, v["c"])
    else:
        signal = root.RooCBShape("signal", "", x, v["mean"], v["sigma"], v["alpha"], v["n"])
        background = root.RooChebychev("background", "", x, [v["c1"], v["c2"]])
    parts = [signal, background]
    return root.RooAddPdf(f"sum{label}", "", parts, [v["n_sig"], v["n_bkg"]]), parts


def _timed(pdf, data, mean, **options):
    began = time.process_time()
    pdf.fitTo(data, PrintLevel=-1, PrintEvalErrors=-1, **options)
    return time.process_time() - began, mean.getVal(), mean.getError()


def roofit_fit(model, events):
    """At RooFit's defaults, which include its vectorised back end. Building data is not timed."""
    root = _root()
    x = root.RooRealVar("x", "", *RANGE)
    v = {name: root.RooRealVar(name, "", *at) for name, at in starts(model, len(events)).items()}
    pdf, _parts = _roofit_sum(root, model, x, v)
    return _timed(pdf, root.RooDataSet.from_numpy({"x": events}, [x]), v["mean"])


def roofit_simultaneous(histograms):
    """With the density at each bin's centre, which is RooFit's default and its fastest."""
    root, settings = _root(), starts(GAUSS, CHANNEL_EVENTS)
    x, category = root.RooRealVar("x", "", *RANGE), root.RooCategory("channel", "")
    x.setBins(len(histograms[0][0]))
    shared = {name: root.RooRealVar(name, "", *settings.pop(name)) for name in ("mean", "sigma")}
    pdfs, data, alive = {}, {}, []
    for k, (counts, _) in enumerate(histograms):
        v = {name: root.RooRealVar(f"{name}{k}", "", *at) for name, at in settings.items()}
        category.defineType(label := f"channel{k}")
        pdfs[label], parts = _roofit_sum(root, GAUSS, x, shared | v, k)
        data[label] = root.RooDataHist.from_numpy(
            counts.astype(float), [x], bins=[len(counts)], ranges=[RANGE], name=label
        )
        alive += [v, parts]
    combined = root.RooDataHist("data", "", [x], Index=category, Import=data)
    return _timed(root.RooSimultaneous("all", "", pdfs, category), combined, shared["mean"])
