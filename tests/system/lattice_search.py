"""The search that gave `spanwatch.system.lattice.GENERATOR`: `python -m tests.system.lattice_search`.

Components are chosen one by one, each to keep the worst-case error near its best for every lattice of 2⁴ to 2¹⁸ points
(Cools, Kuo and Nuyens 2006). The odd numbers modulo 2ᵐ are ±5ᵃ, which turns the trial of them all into a convolution.
"""

import numpy as np

LEVELS = 18


def search(dimensions):
    size = 2**LEVELS
    units = np.array([pow(5, a, size) for a in range(size // 4)])
    x = np.arange(size) / size
    kernel = 2 * np.pi**2 * (x * x - x + 1 / 6)
    product, generator = np.ones(size), [1]
    for d in range(1, dimensions):
        product *= 1 + 0.3 / d * kernel[np.arange(size) * generator[-1] % size]
        total = np.full(len(units), product[:: size // 2] @ kernel[:: size // 2])
        regret = np.zeros(len(units))
        for level in range(2, LEVELS + 1):
            stride = size >> level
            new = units[: 2 ** (level - 2)] * stride % size
            spectrum = np.fft.fft(kernel[new]) * np.fft.fft(product[new]).conj()
            total += np.tile(2 * np.fft.ifft(spectrum).real, stride)
            if level >= 4:
                error = product[::stride].mean() - 1 + 0.3 / (d + 1) * total / 2**level
                regret += (error / error.min()) ** 2
        generator.append(int(units[regret.round(6).argmin()]))
    return generator


if __name__ == "__main__":
    print(search(60))
