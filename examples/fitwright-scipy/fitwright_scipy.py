"""SciPy's SLSQP as a fitwright minimiser."""

import fitwright as fw


class Slsqp:
    name = "slsqp"
    capabilities = frozenset({"objective", "limits", "constraints", "inequalities"})

    def minimise(self, problem: fw.Problem, *, max_iterations: int = 500) -> fw.Solution:
        from scipy.optimize import Bounds, minimize  # here, so that finding the plugin is quick

        # SLSQP works in u = x / unit, where a step of 1 is about one standard deviation.
        unit = problem.expansion(problem.start).scales

        def scaled(function, derivative):
            return {
                "fun": lambda u: function(u * unit),
                "jac": lambda u: derivative(u * unit) * unit,
            }

        found = minimize(
            **scaled(problem.objective, problem.gradient),
            x0=problem.start / unit,
            method="SLSQP",
            bounds=Bounds(problem.lower / unit, problem.upper / unit),
            constraints=[
                {"type": "eq", **scaled(problem.constraints, problem.constraint_jacobian)},
                {"type": "ineq", **scaled(problem.inequalities, problem.inequality_jacobian)},
            ],
            options={"ftol": 1e-10, "maxiter": max_iterations},
        )
        x = (found.x * unit).clip(problem.lower, problem.upper)
        return fw.Solution(x, found.success, found.message, {"calls": found.nfev})


@fw.hookimpl
def fitwright_minimisers() -> list[Slsqp]:
    return [Slsqp()]
