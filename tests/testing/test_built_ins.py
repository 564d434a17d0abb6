from fitwright.testing import MinimiserConformance


class TestLagrange(MinimiserConformance):
    minimiser = "lagrange"


class TestMinuit(MinimiserConformance):
    minimiser = "minuit"
