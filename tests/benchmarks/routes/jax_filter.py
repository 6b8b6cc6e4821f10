"""The `lna` filter in JAX and Diffrax: Tsit5 at 1e-5 inside a scan, in double precision."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from tests.benchmarks.cases import CASES
from tests.benchmarks.timing import fastest, timed, timer

jax.config.update("jax_enable_x64", True)


def log_posterior(case, adjoint):
    """The state is one array, the mean above the covariance, as XLA is quicker with fewer of them."""
    spacing, data = case.data()
    changes = jnp.array(case.changes, dtype=float).T

    def moments(_, state, k):
        def rates(mean):
            return jnp.stack(case.rates(list(mean), list(k)))

        now = rates(state[0])
        spread = changes @ jax.jacfwd(rates)(state[0]) @ state[1:]
        return jnp.vstack([changes @ now, spread + spread.T + (changes * jnp.abs(now)) @ changes.T])

    def update(state, sample, k):
        # One measurement at a time, since their errors are independent: that saves calls of LAPACK.
        mean, covariance, total = state[0], state[1:], 0.0
        for column, species in enumerate(case.observed):
            variance, miss = covariance[species, species] + case.variance(k), sample[column] - mean[species]
            total -= 0.5 * (jnp.log(2 * jnp.pi * variance) + miss**2 / variance)
            gain = covariance[:, species] / variance
            mean, covariance = mean + gain * miss, covariance - jnp.outer(gain, covariance[species])
        return jnp.vstack([mean, covariance]), total

    def density(u):
        k = jnp.stack(case.natural(jax.nn.sigmoid(u)))

        def step(state, sample):
            solution = diffrax.diffeqsolve(
                *(diffrax.ODETerm(moments), diffrax.Tsit5(), 0.0, spacing, spacing, state, k),
                stepsize_controller=diffrax.PIDController(rtol=1e-5, atol=1e-5),
                adjoint=adjoint,
                max_steps=64,
                throw=False,
            )
            state, term = update(solution.ys[0], sample, k)
            return state, jnp.where(solution.result == diffrax.RESULTS.successful, term, -jnp.inf)

        start = jnp.vstack([jnp.array(case.initial, dtype=float), jnp.eye(len(case.initial))])
        state, first = update(start, data[0], k)
        _, terms = jax.lax.scan(step, state, data[1:])
        return first + terms.sum() + jnp.sum(jax.nn.log_sigmoid(u) + jax.nn.log_sigmoid(-u))

    return density


def value_and_grad(case, mode):
    if mode == "reverse":
        return jax.value_and_grad(log_posterior(case, diffrax.RecursiveCheckpointAdjoint()))
    density = log_posterior(case, diffrax.ForwardMode())
    return lambda u: jax.jacfwd(lambda u: (density(u),) * 2, has_aux=True)(u)[::-1]


def compiled(function, *arguments):
    """The seconds that compilation took, and its result."""
    return timed(lambda: jax.jit(function).lower(*arguments).compile())


def gradient(name):
    case = CASES[name]
    points = [jnp.asarray(point) for point in case.points()]
    modes = {mode: compiled(value_and_grad(case, mode), points[0]) for mode in ("forward", "reverse")}
    timers = {
        mode: timer(lambda u, function=function: jax.block_until_ready(function(u)), points)
        for mode, (_, function) in modes.items()
    }
    mode = fastest(timers)
    set_up, function = modes[mode]
    yield {"seconds": timers[mode]}
    answers = [[np.asarray(part) for part in function(point)] for point in points]
    return {"mode": mode, "set_up": set_up, "answers": answers}
