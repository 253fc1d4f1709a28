"""Print tests/data/modal_laplace_high.csv: g_n up to mode 1000, from mpmath's Legendre function."""

import mpmath as mp

mp.mp.dps = 50


def green(n: int, r: float, z: float, rp: float, zp: float) -> mp.mpf:
    """Return Q_(n-1/2)(chi) / (4 pi^2 sqrt(r r')), for the doubles given."""
    product = mp.mpf(r) * rp
    chi = 1 + ((mp.mpf(r) - rp) ** 2 + (mp.mpf(z) - zp) ** 2) / (2 * product)
    return mp.legenq(n - 0.5, 0, chi, type=3).real / (4 * mp.pi**2 * mp.sqrt(product))


def main() -> None:
    """Cover both sides of the switch between the upward and the downward recurrence."""
    print("# g_n = Q_{n-1/2}(chi) / (4 pi^2 sqrt(r r')); mpmath, 50 digits")
    print("n,r,z,rp,zp,g")
    for dz in (1e-9, 1e-5, 5e-4, 1.4e-3, 1.6e-3, 3e-3, 1e-2, 0.05, 0.126, 0.5):
        for n in (0, 1, 128, 500, 999, 1000):
            print(f"{n},1.0,0.0,1.0,{dz},{mp.nstr(green(n, 1.0, 0.0, 1.0, dz), 18)}")


if __name__ == "__main__":
    main()
