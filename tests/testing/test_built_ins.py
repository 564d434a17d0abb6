import pytest

from fitwright.testing import MinimiserConformance


class TestLagrange(MinimiserConformance):
    minimiser = "lagrange"


class TestMinuit(MinimiserConformance):
    minimiser = "minuit"


@pytest.fixture(autouse=True)
def known_gap(request):
    if request.cls is TestLagrange and "minimum_at_infinity" in request.node.name:
        request.applymarker(pytest.mark.xfail(reason="an asymptote below rounding passes as valid"))
