"""The system solver against SciPy and OpenTURNS, on simulated systems whose β is known by quadrature.

    python -m benchmarks.series               time and error
    python -m benchmarks.series --accuracy    the error over many more systems

Both peers sum the disjoint events "mode i fails and no weaker one does" with their own multivariate normal CDF, at its
default settings. Times are CPU times.
"""

import multiprocessing
import sys
import time
import tracemalloc
from contextlib import suppress
from itertools import product

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri
from scipy.stats import multivariate_normal

from spanwatch import system_reliability
from tests.system.exact import KINDS, one_factor, random_case

PEER_SECONDS = 10
BATCH = 500
TEN_MODE_KINDS = ["weak", "mixed signs", "shared resistance", "two factors"]
BRIDGE = {"cut_sets": [[0, 1], [2, 3], [0, 4, 3], [2, 4, 1]]}


def scipy_cdf(limits, correlation):
    return multivariate_normal.cdf(limits, cov=correlation, allow_singular=True)


def openturns_cdf(limits, correlation):
    return ot.Normal([0.0] * len(limits), ot.CovarianceMatrix(correlation)).computeCDF(limits)


def by_peer(cdf, case):
    order = np.argsort(case.betas)
    betas, correlation = case.betas[order], case.correlation[np.ix_(order, order)]
    pf = ndtr(-betas[0])
    for n in range(2, len(betas) + 1):
        signs = np.append(np.ones(n - 1), -1.0)
        pf += cdf(betas[:n] * signs, correlation[:n, :n] * np.outer(signs, signs))
    return -ndtri(pf)


def timed(function, *arguments, repeats=1):
    """The result, and the median time."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function(*arguments)
        seconds.append(time.process_time() - start)
    return result, np.median(seconds)


def ours(case, system=None):
    return system_reliability(case.betas, case.correlation, **system or {}).beta


def cell(case, beta, seconds):
    return f"{seconds * 1e3:10.1f} {abs(beta - case.beta):8.0e}"


def peer_cell(cdf, case):
    """In a process of its own, so that it can be stopped."""
    with multiprocessing.get_context("fork").Pool(1) as pool, suppress(multiprocessing.TimeoutError):
        return cell(case, *pool.apply_async(timed, (by_peer, cdf, case)).get(PEER_SECONDS))
    return None


def ten_modes(rng):
    print(f"Series systems of ten modes: ms a case, alone and in a batch of {BATCH}, and times as fast as SciPy")
    print(f"{'kind':18}{'β':>5}{'SciPy':>8}{'alone':>8}{'batch':>8}{'alone':>8}{'batch':>8}{'error':>8}{'SciPy':>8}")
    rows = []
    for kind, level in product(TEN_MODE_KINDS, [1.5, 3.8, 6.0, 9.5]):
        case = random_case(rng, kind, 10, level)
        theirs, peer = timed(by_peer, scipy_cdf, case, repeats=3)
        beta, alone = timed(ours, case, repeats=21)
        stack = case.betas + rng.normal(0, 0.02, (BATCH, 10)), np.tile(case.correlation, (BATCH, 1, 1))
        batch = timed(system_reliability, *stack, repeats=3)[1] / BATCH
        rows.append((peer, alone, batch))
        print(
            f"{kind:18}{level:5.1f}{peer * 1e3:8.1f}{alone * 1e3:8.2f}{batch * 1e3:8.3f}{peer / alone:8.0f}"
            f"{peer / batch:8.0f}{abs(beta - case.beta):8.0e}{abs(theirs - case.beta):8.0e}"
        )
    peer, alone, batch = np.sum(rows, axis=0)
    print(f"All together: {peer / alone:.0f} times alone (target 30), {peer / batch:.0f} in a batch (target 200)")


def by_size(rng):
    print(f"\nSeries systems, modes near β 3.8, correlations 0.3 to 0.9: ms and error; peers stop at {PEER_SECONDS} s")
    print(f"{'modes':>5}{'Spanwatch':>20}{'SciPy':>20}{'OpenTURNS':>20}")
    stopped = set()
    for n in (2, 3, 5, 10, 20, 50, 100, 200):
        case = one_factor(rng.uniform(3.8, 4.4, n), np.sqrt(rng.uniform(0.3, 0.9, n)))
        cells = [cell(case, *timed(ours, case, repeats=3))]
        for cdf in (scipy_cdf, openturns_cdf):
            if cdf in stopped or not (text := peer_cell(cdf, case)):
                stopped.add(cdf)
                text = "-"
            cells.append(text)
        print(f"{n:5}" + "".join(f"{text:>20}" for text in cells))


def other_systems(rng):
    kinds = ["weak", "shared resistance", "nearly one"]
    print("\nOther systems, modes near β 3.8: ms and error")
    print(" " * 14 + "".join(f"{kind:>20}" for kind in kinds))
    systems = [(f"{k} of {n}", n, {"k": k}) for k, n in [(10, 10), (50, 50), (2, 10), (3, 20), (2, 50)]]
    for name, n, system in [*systems, ("bridge network", 5, BRIDGE)]:
        cases = [random_case(rng, kind, n, 3.8, **system) for kind in kinds]
        print(f"{name:14}" + "".join(f"{cell(case, *timed(ours, case, system, repeats=3)):>20}" for case in cases))


def memory(rng):
    print("\nPeak memory of a batch of ten-mode series systems, its answer included")
    case = random_case(rng, "shared resistance", 10, 3.8)
    for rows in (2_000, 20_000):
        betas = case.betas + rng.normal(0, 0.02, (rows, 10))
        tracemalloc.start()
        system_reliability(betas, case.correlation)
        print(f"{rows:7,} cases {tracemalloc.get_traced_memory()[1] / 1e6:6.1f} MB")
        tracemalloc.stop()


def accuracy(rng):
    families = {
        "series": [(n, {}) for n in (2, 3, 5, 5, 10, 10, 10, 20, 50)],
        "parallel": [(n, {"k": n}) for n in (2, 3, 5, 10, 20)],
        "k of n": [(n, {"k": k}) for k, n in [(2, 3), (2, 5), (2, 10), (4, 8), (3, 20), (2, 50)]],
        "cut sets": [(5, BRIDGE), (5, {"cut_sets": [[0], [1, 2], [2, 3, 4]]})],
    }
    print(f"{'system':10}{'cases':>7}{'largest error':>15}{'rms error':>11}{'outside bounds':>16}{'not converged':>15}")
    for name, systems in families.items():
        kinds = KINDS[:5] if name == "cut sets" else KINDS
        rows = []
        for kind, level, (n, system) in product(kinds, [-2, 0.5, 1.5, 3.8, 6, 9.5], systems):
            case = random_case(rng, kind, n, level, **system)
            found = system_reliability(case.betas, case.correlation, **system)
            outside = not found.beta_low - 2e-6 <= case.beta <= found.beta_high + 2e-6
            rows.append((abs(found.beta - case.beta), outside, not found.converged))
        error, outside, missed = np.transpose(rows)
        rms = np.sqrt(np.mean(error**2))
        print(f"{name:10}{len(rows):7}{error.max():15.1e}{rms:11.1e}{outside.sum():16.0f}{missed.sum():15.0f}")


if __name__ == "__main__":
    for part in [accuracy] if "--accuracy" in sys.argv else [ten_modes, by_size, other_systems, memory]:
        part(np.random.default_rng(0))
