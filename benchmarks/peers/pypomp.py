"""A particle filter by pypomp, with its vectorised steps and its fast, approximate binomial numbers."""

import statistics
import time
from collections.abc import Sequence
from typing import Any

import numpy as np


def measles_filter(reports: Sequence[float], particles: int) -> tuple[float, list[float]]:
    """Returns the seconds of one filter, and the log-likelihoods of several. Call it in a new process."""
    import jax
    import jax.numpy as jnp
    import pandas
    import pypomp

    def rinit(theta_: Any, key: Any, covars: Any, t0: Any) -> Any:
        return {"S": 2280.0, "I": 1.0, "H": 0.0}

    def rproc(X_: Any, theta_: Any, key: Any, covars: Any, t: Any, dt: Any) -> Any:
        first, second = jax.random.split(key)
        infected = pypomp.random.fast_binomial(
            first, X_["S"], -jnp.expm1(-theta_["beta"] * X_["I"] / 38000 * dt)
        )
        recovered = pypomp.random.fast_binomial(second, X_["I"], -jnp.expm1(-dt / 14) + 0 * X_["I"])
        return {"S": X_["S"] - infected, "I": X_["I"] + infected - recovered, "H": X_["H"] + recovered}

    def dmeas(Y_: Any, X_: Any, theta_: Any, covars: Any, t: Any) -> Any:
        return jax.scipy.stats.nbinom.logpmf(Y_["reports"], 10, 10 / (10 + 0.5 * X_["H"] + 0.01))

    model = pypomp.Pomp(
        ys=pandas.DataFrame({"reports": reports}, index=7.0 * np.arange(1, len(reports) + 1)),
        theta=pypomp.PompParameters({"beta": 2.14}),
        statenames=["S", "I", "H"],
        t0=0.0,
        rinit=rinit,
        rproc=pypomp.vectorized(rproc),
        dmeas=dmeas,
        nstep=7,
        accumvars=("H",),
    )
    seconds, totals = [], []
    for seed in range(9):
        begun = time.perf_counter()
        model.pfilter(particles, key=jax.random.key(seed))
        totals.append(float(np.ravel(model.results_history[-1].logLiks)[0]))
        seconds.append(time.perf_counter() - begun)
    return statistics.median(seconds[1:]), totals
