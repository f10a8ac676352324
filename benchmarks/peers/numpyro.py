"""The influenza posterior by numpyro's NUTS, with diffrax's solver and a dense metric."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np


def posterior(in_bed: Sequence[float], draws: int, warmup: int) -> tuple[float, float, dict[str, Any]]:
    """Returns the seconds of compiling, those of four chains, and their draws. Call it in a new process."""
    begun = time.perf_counter()
    import diffrax
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_median

    numpyro.enable_x64()

    def rates(_: Any, state: Any, values: Any) -> Any:
        infections = values[0] * state[0] * state[1] / 763
        return jnp.array([-infections, infections - values[1] * state[1]])

    def model() -> None:
        beta = numpyro.sample("beta", dist.TruncatedNormal(2.0, 1.0, low=0.0))
        gamma = numpyro.sample("gamma", dist.TruncatedNormal(0.4, 0.5, low=0.0))
        phi = numpyro.sample("phi", dist.Exponential(5.0))
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(rates),
            diffrax.Tsit5(),
            0.0,
            14.0,
            0.1,
            jnp.array([762.0, 1.0]),
            (beta, gamma),
            saveat=diffrax.SaveAt(ts=jnp.arange(1.0, 15.0)),
            stepsize_controller=diffrax.PIDController(1e-6, 1e-6),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        numpyro.sample(
            "y", dist.NegativeBinomial2(jnp.maximum(solution.ys[:, 1], 1e-9), 1 / phi), obs=jnp.array(in_bed)
        )

    sampler = NUTS(model, dense_mass=True, forward_mode_differentiation=True, init_strategy=init_to_median)

    @jax.jit
    def chain(key: Any) -> Any:
        run = MCMC(sampler, num_warmup=warmup, num_samples=draws, progress_bar=False)
        run.run(key)
        return run.get_samples()

    compiled = chain.lower(jax.random.PRNGKey(0)).compile()
    ready = time.perf_counter()
    chains = [jax.block_until_ready(compiled(jax.random.PRNGKey(seed))) for seed in range(4)]
    seconds = time.perf_counter() - ready
    return ready - begun, seconds, {name: np.array([each[name] for each in chains]) for name in chains[0]}
