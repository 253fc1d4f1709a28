"""Print tests/data/modal_helmholtz.csv: modes of exp(i k R) / (4 pi R) and their gradients.

They are integrals over the angle, by Gauss-Legendre panels of 96 points in 60-digit arithmetic.
"""

import mpmath as mp
from mpmath.calculus.quadrature import GaussLegendre

mp.mp.dps = 60
RULE = GaussLegendre(mp.mp).calc_nodes(6, mp.mp.prec)

# The wavenumber, the highest mode, r, r' and z - z'.
CASES = (
    (1e-4, 63, 1, 1, 1e-3),
    (10, 63, 1, 0.7, 0.4),
    (10, 63, 1, 1, 1e-12),
    (10, 63, 1 + 2**-40, 1, 0),
    (10, 63, 1, 1.03, 0.04),
    (10, 63, 1, 1.05, 0.04),
    (10, 63, 0, 1, 0.3),
    (10, 63, 1, 0, 0.3),
    (10, 63, 1e-9, 2, 30),
    (3, 0, 1, 1.25, 0.125),
    (10 + 5j, 63, 1, 1.001, 0),
    (40j, 63, 1, 1, 1e-6),
    (40j, 63, 1, 1.5, 0.25),
    (1000j, 7, 1, 1, 0.002),
    (1000, 1000, 1, 1, 1e-12),
    (1000, 1000, 1, 0.5, 0.25),
    (1000, 7, 1, 1, 0.0078125),
    (1, 1000, 1, 1, 1e-3),
)


def rows(k: complex, top: int, r: float, rp: float, dz: float) -> None:
    """Print some modes of one pair, each with its derivatives in r and z."""
    modes = sorted({0, min(1, top), top // 3, top * 9 // 10, top})
    dr = mp.mpf(r) - rp
    distance2 = dr**2 + mp.mpf(dz) ** 2
    clear = mp.sqrt(distance2 / (mp.mpf(r) * rp)) if r * rp else mp.pi
    longest = 100 / (1 + top + abs(k) * min(r, rp))
    sums = [[mp.mpc(0)] * 3 for _ in modes]
    start = mp.mpf(0)
    while start < mp.pi:
        end = min(+mp.pi, start + min(longest, max(3 * start, clear)))
        for node, weight in RULE:
            angle = start + (end - start) * (1 + node) / 2
            square = mp.sin(angle / 2) ** 2
            distance = mp.sqrt(distance2 + 4 * mp.mpf(r) * rp * square)
            value = weight * (end - start) * mp.expj(k * distance) / (8 * mp.pi**2 * distance)
            slope = value * (1j * k * distance - 1) / distance**2
            terms = (value, slope * (dr + 2 * rp * square), slope * dz)
            for n, own in zip(modes, sums, strict=True):
                cosine = mp.cos(n * angle)
                own[:] = [total + cosine * term for total, term in zip(own, terms, strict=True)]
        start = end
    for n, own in zip(modes, sums, strict=True):
        numbers = [
            mp.nstr(mp.chop(part, 1e-50), 18) for each in own for part in (each.real, each.imag)
        ]
        print(complex(k).real, complex(k).imag, top + 1, r, dz, rp, n, *numbers, sep=",")


def main() -> None:
    """Cover near rings, the axis, decaying waves, and many waves and modes."""
    print("# Modes of exp(i k R) / (4 pi R) for z' = 0, and their derivatives; mpmath, 50 digits")
    print("k_re,k_im,modes,r,z,rp,n,g_re,g_im,dr_re,dr_im,dz_re,dz_im")
    for case in CASES:
        rows(*case)


if __name__ == "__main__":
    main()
