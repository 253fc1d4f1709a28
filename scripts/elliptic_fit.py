"""Print the coefficients of include/kernfold/detail/elliptic.hpp. Needs mpmath.

With m the complementary parameter 1 - k^2, the complete elliptic integrals are fitted on (0, 1] as

    P(m) - log(m) Q(m)

by least squares at Chebyshev nodes. The constant terms are the exact limits at m = 0.
"""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 80


def fit(
    integral: Callable[[mp.mpf], mp.mpf], plain: mp.mpf, logarithmic: mp.mpf, degree: int
) -> tuple[list[mp.mpf], list[mp.mpf], mp.mpf]:
    """Return P and Q in `integral` = P - log(m) Q, given P(0) and Q(0), and the worst residual."""
    count = 40 * degree
    nodes = [mp.sin(mp.pi * (i + 0.5) / (2 * count)) ** 4 for i in range(count)]
    powers = range(1, degree + 1)
    basis = mp.matrix([[m**j for j in powers] + [-mp.log(m) * m**j for j in powers] for m in nodes])
    wanted = mp.matrix([integral(1 - m) - plain + logarithmic * mp.log(m) for m in nodes])
    solution = mp.lu_solve(basis.T * basis, basis.T * wanted)
    residual = mp.norm(basis * solution - wanted, mp.inf)
    return [plain, *solution[:degree]], [logarithmic, *solution[degree:]], residual


def main() -> None:
    """Print each table as a C++ initialiser."""
    integrals = (("K", mp.ellipk, mp.log(4), mp.mpf(0.5)), ("E", mp.ellipe, mp.mpf(1), mp.mpf(0)))
    for degree, digits, suffix in ((10, 18, ""), (5, 9, "F")):
        for name, integral, plain, logarithmic in integrals:
            p, q, residual = fit(integral, plain, logarithmic, degree)
            print(f"// {name}, degree {degree}: residual {mp.nstr(residual, 2)}")
            for row in (p, q):
                print("{" + ", ".join(mp.nstr(c, digits) + suffix for c in row) + "},")


if __name__ == "__main__":
    main()
