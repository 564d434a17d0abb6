"""Particles, vertices and decay chains, which build ordinary expressions and terms."""

from ._constraints import Conservation, Energy, EqualMasses, Mass, MissingMass, Momentum
from ._decays import Decay, Pointing, Vertex
from ._particles import MissingMomentum, Particle
from ._tables import table
from ._tracks import Cluster, Track
from ._trajectory import Field
from ._vectors import FourVector

__all__ = [
    "Cluster",
    "Conservation",
    "Decay",
    "Energy",
    "EqualMasses",
    "Field",
    "FourVector",
    "Mass",
    "MissingMass",
    "MissingMomentum",
    "Momentum",
    "Particle",
    "Pointing",
    "Track",
    "Vertex",
    "table",
]
