"""The mass of muon pairs near the psi(2S) or the Z.

    python examples/dimuon_mass.py [FILE] [--radiative]

FILE is a table whose column M holds the mass in GeV, such as the CMS muon pairs of 2011 on the CERN
Open Data Portal (record 545). With no file, psi(2S) events are simulated. `--radiative` gives the
peak a tail towards low masses, where a muon has lost energy to a photon.
"""

import argparse

import numpy as np

import fitwright as fw
from fitwright import pdf

PSI_RANGE, Z_RANGE = (3.5, 3.9), (60, 120)
Z_WIDTH = 2.4952


def radiative_peak(x, mean, sigma):
    alpha, n = fw.Variable("alpha", 1.5, limits=(0.1, 10)), fw.Variable("n", 2.0, fixed=True)
    return pdf.CrystalBall(x, mean, sigma, alpha_left=alpha, n_left=n, name="signal")


def psi_shapes(radiative):
    """The natural width is far below the resolution."""
    mass = fw.Observable("M", range=PSI_RANGE)
    mean = fw.Variable("mean", 3.69, limits=(3.6, 3.8), unit="GeV")
    sigma = fw.Variable("sigma", 0.035, limits=(0.005, 0.1), unit="GeV")
    signal = pdf.Gaussian(mass, mean, sigma, name="signal")
    background = pdf.Chebychev(mass, [fw.Variable("c1", 0.0, limits=(-1, 1))], name="background")
    return radiative_peak(mass, mean, sigma) if radiative else signal, background


def z_shapes(radiative):
    mass = fw.Observable("M", range=Z_RANGE)
    mean = fw.Variable("mean", 91.0, limits=(85, 95), unit="GeV")
    sigma = fw.Variable("sigma", 2.0, limits=(0.1, 6), unit="GeV")
    signal = pdf.Voigtian(mass, mean, Z_WIDTH, sigma, name="signal")
    if radiative:
        resolution = radiative_peak(fw.Observable("offset", range=(-40, 40)), 0.0, sigma)
        signal = pdf.Convolution(pdf.BreitWigner(mass, mean, Z_WIDTH), resolution, name="signal")
    return signal, pdf.Exponential(mass, fw.Variable("c", -0.05), name="background")


def model_for(shapes, events):
    yields = [fw.Variable(name, events / 2, limits=(0, None)) for name in ("n_sig", "n_bkg")]
    return pdf.Sum(shapes, yields=yields)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", help="a table with the column M")
    parser.add_argument("--radiative", action="store_true", help="give the peak a low-mass tail")
    options = parser.parse_args(arguments)
    if options.file:
        data = fw.read_table(options.file, ["M"])
    else:
        data = model_for(psi_shapes(options.radiative), 4000).generate(seed=1)
    shapes = z_shapes if np.median(data["M"]) > Z_RANGE[0] else psi_shapes
    model = model_for(shapes(options.radiative), len(data["M"]))
    result = fw.fit(fw.Likelihood(model, data), minos=["mean"])
    result.print()

    edges = np.linspace(*model.observables[0].range, 41)
    expected = model.expected_yield(result) * model.bin_probabilities(edges, result)
    chi2 = np.sum((np.histogram(data["M"], edges)[0] - expected) ** 2 / expected)
    print(f"\nPearson chi2 in 40 bins: {chi2:.1f} for {40 - len(result.names)} degrees of freedom")
    return result


if __name__ == "__main__":
    main()
