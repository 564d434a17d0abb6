from fitwright.testing import MinimiserConformance


class TestSlsqp(MinimiserConformance):
    minimiser = "slsqp"
