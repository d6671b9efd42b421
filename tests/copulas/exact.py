"""The textbook formula of each copula, in as many digits as its cancellations need."""

import mpmath as mp


def cdf(copula, u, v):
    if copula.family in ("gaussian", "student"):
        with mp.workdps(25):
            return _elliptical(mp.mpf(copula.parameter), copula.df, mp.mpf(min(u, v)), mp.mpf(max(u, v)))
    with mp.workdps(500):
        return closed_form(copula, mp.mpf(u), mp.mpf(v))


def closed_form(copula, u, v):
    def c(u, v):
        return _FORMULAS[copula.family](mp.mpf(copula.parameter), u, v)

    match copula.rotation:
        case 90:
            return v - c(1 - u, v)
        case 180:
            return u + v - 1 + c(1 - u, 1 - v)
        case 270:
            return u - c(u, 1 - v)
    return c(u, v)


def _plackett(theta, u, v):
    s = 1 + (theta - 1) * (u + v)
    return (s - mp.sqrt(s**2 - 4 * u * v * theta * (theta - 1))) / (2 * (theta - 1))


def _nelsen16(theta, u, v):
    s = u + v - 1 - theta * (1 / u + 1 / v - 1)
    return (s + mp.sqrt(s**2 + 4 * theta)) / 2


_FORMULAS = {
    "clayton": lambda t, u, v: (u**-t + v**-t - 1) ** (-1 / t),
    "gumbel": lambda t, u, v: mp.exp(-(((-mp.log(u)) ** t + (-mp.log(v)) ** t) ** (1 / t))),
    "frank": lambda t, u, v: -mp.log1p(mp.expm1(-t * u) * mp.expm1(-t * v) / mp.expm1(-t)) / t,
    "plackett": _plackett,
    "nelsen16": _nelsen16,
}


def _student_cdf(df, t):
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + t**2), regularized=True) / 2
    return tail if t < 0 else 1 - tail


def _quantile(df, p):
    if p >= 0.5:
        return -_quantile(df, 1 - p) if p > 0.5 else mp.mpf(0)
    if df is None:
        return mp.findroot(lambda x: mp.log(mp.ncdf(x) / p), -mp.sqrt(-2 * mp.log(p)))
    return -mp.sinh(mp.findroot(lambda s: mp.log(_student_cdf(df, -mp.sinh(s)) / p), (0, 300), solver="anderson"))


def _elliptical(rho, df, u, v):
    """∫ f(s) P(T ≤ t | S = s) ds up to the quantile of u: not the formula that the code under test uses."""
    df = df and mp.mpf(df)
    top, t, spread = _quantile(df, u), _quantile(df, v), mp.sqrt(1 - rho**2)

    def integrand(s):
        if df is None:
            return mp.npdf(s) * mp.ncdf((t - rho * s) / spread)
        density = (1 + s**2 / df) ** (-(df + 1) / 2) / (mp.sqrt(df) * mp.beta(df / 2, 0.5))
        return density * _student_cdf(df + 1, (t - rho * s) / (spread * mp.sqrt((df + s**2) / (df + 1))))

    # In z = asinh s, with cuts that close in on the upper limit and on the step of the conditional probability.
    end, step = mp.asinh(top), mp.asinh(t / rho) if rho else 0
    cuts = {centre + side * mp.mpf(4) ** k for centre in (end, step) for side in (-1, 0, 1) for k in range(-5, 4)}
    start = min(end, 0) - (4 + 50 / df if df else 4)
    cuts = sorted({start, end, *(cut for cut in cuts if start < cut < end)})
    scale = max(integrand(mp.sinh(cut)) * mp.cosh(cut) for cut in cuts)
    with mp.workdps(12):
        return scale * mp.quad(lambda z: integrand(mp.sinh(z)) * mp.cosh(z) / scale, cuts, method="gauss-legendre")
