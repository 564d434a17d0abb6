"""Random smooth formulas that can be built from expressions, floats or mpmath numbers alike."""

import mpmath
import numpy as np
from hypothesis import strategies as st

from fitwright.expression import erf, where


class Ours:
    erf, where = staticmethod(erf), staticmethod(where)

    def __getattr__(self, name):
        return getattr(np, name)


class Exact:
    where = staticmethod(lambda condition, a, b: a if condition else b)

    def __getattr__(self, name):
        return getattr(mpmath, name.replace("arc", "a"))


STEPS = [
    lambda m, a, b: a + b,
    lambda m, a, b: a - 0.5 * b,
    lambda m, a, b: a * b,
    lambda m, a, b: a / (1.5 + b * b),
    lambda m, a, b: m.sqrt(1 + a**2),
    lambda m, a, b: m.exp(-(a**2)) * b,
    lambda m, a, b: m.log(2 + m.sin(a)),
    lambda m, a, b: m.cos(a * b),
    lambda m, a, b: m.tan(m.tanh(a)),
    lambda m, a, b: m.sinh(m.arctan(a)) - m.cosh(m.sin(b)),
    lambda m, a, b: m.arctan2(a, 0.3 + b * b),
    lambda m, a, b: (1.2 + m.sin(a)) ** m.cos(b),
    lambda m, a, b: m.arcsin(0.9 * m.cos(a)) + m.arccos(0.5 * m.sin(b)),
    lambda m, a, b: m.arcsinh(a) * m.arccosh(2 + b * b) + m.arctanh(0.5 * m.sin(b)),
    lambda m, a, b: m.expm1(m.sin(a)) + m.log1p(b * b),
    lambda m, a, b: m.erf(a) + m.cbrt(1 + b * b),
    lambda m, a, b: m.where(a > 0.12345, a**3, b - 1),
    lambda m, a, b: abs(a - 0.54321) * (2 + b * b) ** -2,
]

recipes = st.lists(
    st.tuples(st.integers(0, len(STEPS) - 1), st.integers(0, 50), st.integers(0, 50)),
    min_size=2,
    max_size=10,
)


def build(recipe, maths, inputs):
    nodes = list(inputs)
    for step, a, b in recipe:
        nodes.append(STEPS[step](maths, nodes[-1 - a % len(nodes)], nodes[-1 - b % len(nodes)]))
    return nodes[-1] + nodes[-2]
