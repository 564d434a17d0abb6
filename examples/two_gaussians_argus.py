"""Two Gaussians of one width on an ARGUS background: generate, fit, and browse the result.

python examples/two_gaussians_argus.py
"""

import fitwright as fw

x = fw.Observable("x", range=(0, 10))
mean1 = fw.Variable("mean1", 7.0, limits=(5, 9))
mean2 = fw.Variable("mean2", 2.0, limits=(0, 4))
sigma = fw.Variable("sigma", 0.3, limits=(0.05, 2))
argpar = fw.Variable("argpar", -0.5, limits=(-10, 0))
cutoff = fw.Variable("cutoff", 9.0, fixed=True)
g1frac = fw.Variable("g1frac", 0.3, fixed=True)
g2frac = fw.Variable("g2frac", 0.3, limits=(0, 0.7))

model = fw.pdf.Sum(
    [
        fw.pdf.Gaussian(x, mean1, sigma, name="upper peak"),
        fw.pdf.Gaussian(x, mean2, sigma, name="lower peak"),
        fw.pdf.Argus(x, cutoff, argpar, name="background"),
    ],
    fractions=[g1frac, g2frac],
)


def main():
    data = model.generate(10_000, seed=1)
    result = model.fit_to(data, minos=True)
    result.print("v")
    print(f"\nCorrelation of argpar and sigma: {result.correlation('argpar', 'sigma'):.3f}")
    print("Correlations of mean1:")
    for name, correlation in result.correlation("mean1").items():
        print(f"  {name:8}{correlation:7.3f}")
    return result


if __name__ == "__main__":
    main()
