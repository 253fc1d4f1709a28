"""Print tests/data/havriliak_negami_edges.csv: the kernel at the edges of its parameters."""

import itertools

import mpmath as mp

mp.mp.dps = 50


def kernel(alpha: float, beta: float, t: float) -> mp.mpf:
    """Return the inverse Laplace transform of (1 + s^alpha)^-beta."""
    if alpha == 1:
        return mp.mpf(t) ** (mp.mpf(beta) - 1) * mp.exp(-t) / mp.gamma(beta)
    return mp.invertlaplace(lambda s: (1 + s**alpha) ** -beta, t, method="talbot")


def main() -> None:
    """Span nine decades of time, and leave out what underflows a double."""
    print("# K = inverse Laplace transform of (1+s^alpha)^-beta; mpmath Talbot, 50 digits")
    print("alpha,beta,t,K")
    for alpha, beta in itertools.product((0.05, 0.999, 1.0), repeat=2):
        for t in (1e-4, 1.7e-4, 0.0031, 0.19, 1.0, 4.3, 11.0, 23.0, 290.0, 8100.0, 1e5):
            if alpha < 1 or t < 600:
                print(f"{alpha},{beta},{t},{mp.nstr(kernel(alpha, beta, t), 18)}")


if __name__ == "__main__":
    main()
