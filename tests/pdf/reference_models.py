"""The fits of the reference folder, built from their JSON descriptions."""

import json

import numpy as np

import fitwright as fw
from fitwright import pdf

SHAPES = {
    "gaussian": pdf.Gaussian,
    "exponential": pdf.Exponential,
    "argus": pdf.Argus,
    "chebychev": pdf.Chebychev,
    "voigtian": pdf.Voigtian,
    "crystal_ball": pdf.CrystalBall,
    "decay_gaussian": pdf.DecayGaussian,
    "sum": pdf.Sum,
    "product": pdf.Product,
}


def load(path, **options):
    """The description and the terms of one fit; `options` go to each Likelihood."""
    case = json.loads(path.read_text())
    fit, model = case["fit"], case["model"]
    known = {name: fw.Observable(name, limits) for name, limits in case["observables"].items()}
    for name, given in case["parameters"].items():
        if given.get("fixed"):
            known[name] = fw.Variable(name, given["value"], fixed=True)
        else:
            known[name] = fw.Variable(name, given["start"], limits=(given["min"], given["max"]))
    data = fw.read_table(path.parent / case["data"]["file"])
    options |= {"weights": fit.get("weight"), "ranges": fit.get("ranges")}
    if "binned" in fit:
        data = data["count"], np.append(data["low"], data["high"][-1])
        options["binned"] = fit["binned"]
    samples = [(model, data)]
    if model["type"] == "simultaneous":
        labels = np.asarray(data[model["category"]])
        samples = [
            (tree, {name: column[labels == label] for name, column in data.items()})
            for label, tree in model["pdfs"].items()
        ]
    terms = [pdf.Likelihood(_built(tree, known), sample, **options) for tree, sample in samples]
    for external in fit.get("constraints", ()):
        variable = known[external["parameter"]]
        terms.append(fw.Measurement(variable, external["mean"], sigma=external["sigma"]))
    return case, terms


def _built(tree, known):
    if isinstance(tree, dict):
        arguments = {key: _built(value, known) for key, value in tree.items() if key != "type"}
        return SHAPES[tree["type"]](**arguments)
    if isinstance(tree, list):
        return [_built(item, known) for item in tree]
    return known[tree] if isinstance(tree, str) else tree
