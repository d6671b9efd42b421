"""CPU time of the forecast stage on eight simulated hourly points, against PyBATS.

PyBATS has one model for each point: a level, one lag and three daily harmonics. It is run in two ways: through
`analysis`, its standard entry, which gives 500 draws of each forecast; and by a bare loop that asks only for moments.
"""

import contextlib
import io
import os
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from pybats.analysis import analysis
from pybats.define_models import define_dglm

from tests.forecast.records import MODELS, forecast, thermal

PERIODS, WARMUP, REPEATS = 2000, 48, 5
MODEL = {"family": "normal", "prior_length": WARMUP, "seasPeriods": [24], "seasHarmComponents": [[1, 2, 3]]}


def pybats_analysis(value):
    for y in value.T:
        with contextlib.redirect_stdout(io.StringIO()):
            draws = analysis(y[1:], y[:-1, None], 1, WARMUP, len(y) - 2, ret=["forecast"], **MODEL)
        np.quantile(draws, [0.025, 0.5, 0.975], axis=0)


def pybats_loop(value):
    for y in value.T:
        model = define_dglm(y[1:], y[:-1, None], **MODEL)
        for t in range(WARMUP + 1, len(y)):
            model.forecast_marginal(1, y[t - 1 : t], state_mean_var=True)
            model.update(y[t], y[t - 1 : t])


def main():
    value = thermal(PERIODS, r=8)
    runs = {"PyBATS analysis": pybats_analysis, "PyBATS bare loop": pybats_loop}
    runs |= {model: lambda value, model=model: forecast(value, model=model) for model in MODELS}
    best = dict.fromkeys(runs, np.inf)
    for _ in range(REPEATS):
        for name, run in runs.items():
            start = time.process_time()
            run(value)
            best[name] = min(best[name], (time.process_time() - start) / PERIODS * 1e6)
    print("| | µs a period | times as fast as `analysis` | as the bare loop |\n| --- | --- | --- | --- |")
    for name, cost in best.items():
        print(f"| {name} | {cost:.0f} | {best['PyBATS analysis'] / cost:.1f} | {best['PyBATS bare loop'] / cost:.1f} |")


if __name__ == "__main__":
    main()
