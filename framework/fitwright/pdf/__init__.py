"""Probability densities, their composition, and the likelihood of data under them."""

from ._argus import Argus
from ._convolution import Convolution
from ._decays import DecayGaussian, Exponential
from ._likelihood import Likelihood
from ._pdf import Pdf
from ._peaks import BifurcatedGaussian, CrystalBall, Gaussian, JohnsonSU
from ._polynomials import Bernstein, Chebychev, Polynomial, Uniform
from ._product import Product
from ._resonances import BreitWigner, RelativisticBreitWigner, Voigtian
from ._shape import Generic, Shape
from ._sum import Sum
from ._template import Template

__all__ = [
    "Argus",
    "Bernstein",
    "BifurcatedGaussian",
    "BreitWigner",
    "Chebychev",
    "Convolution",
    "CrystalBall",
    "DecayGaussian",
    "Exponential",
    "Gaussian",
    "Generic",
    "JohnsonSU",
    "Likelihood",
    "Pdf",
    "Polynomial",
    "Product",
    "RelativisticBreitWigner",
    "Shape",
    "Sum",
    "Template",
    "Uniform",
    "Voigtian",
]
