"""BlackJAX's NUTS, run until every parameter has the bulk ESS asked for.

It has every advantage: one chain and so one warm-up, a dense metric, and a start in the posterior's bulk.
"""

from concurrent.futures import ThreadPoolExecutor

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from arviz_stats.base import array_stats

from tests.benchmarks.cases import CASES
from tests.benchmarks.routes.jax_filter import compiled, value_and_grad
from tests.benchmarks.timing import timed

_BLOCK = 100  # draws between looks at the ESS


def _with_gradient(both):
    """A density whose derivative is taken from `both`, so that NUTS can use forward mode too."""

    @jax.custom_vjp
    def density(u):
        return both(u)[0]

    density.defvjp(both, lambda gradient, seed: (seed * gradient,))
    return density


def _raptor_in_jax(case):
    import raptor

    target = raptor.load(case.file).target()
    shapes = jax.ShapeDtypeStruct((), float), jax.ShapeDtypeStruct((len(case.bounds),), float)

    # JAX's callbacks come on new Python threads, for each of which raptor would lay out new memory.
    thread = ThreadPoolExecutor(1)

    def evaluate(u):
        value, gradient = thread.submit(target.value_and_grad, np.asarray(u)).result()
        return np.float64(value), gradient

    return lambda u: jax.pure_callback(evaluate, shapes, u)


def _compiled_sampler(both, key, start, warmup):
    """The seconds that compilation took, the warm-up, and a block of draws."""
    density = _with_gradient(both)

    def adapt(key, start):
        adaptation = blackjax.window_adaptation(blackjax.nuts, density, is_mass_matrix_diagonal=False)
        (state, tuned), history = adaptation.run(key, start, warmup)
        return (
            state,
            tuned["step_size"],
            tuned["inverse_mass_matrix"],
            history.info.num_integration_steps.sum(),
        )

    def draw(key, state, step_size, metric):
        def step(state, key):
            state, info = blackjax.nuts(density, step_size, metric).step(key, state)
            return state, (state.position, info.num_integration_steps)

        return jax.lax.scan(step, state, jax.random.split(key, _BLOCK))

    set_up, adapting = compiled(adapt, key, start)
    more_set_up, drawing = compiled(draw, key, *adapting.out_info[:3])
    return set_up + more_set_up, adapting, drawing


def _beginning(case):
    return jax.random.key(1), jnp.asarray(case.points()[0])


def compilation(name, mode, warmup):
    case = CASES[name]
    return {"set_up": _compiled_sampler(value_and_grad(case, mode), *_beginning(case), warmup)[0]}


def sample(name, mode, warmup, effective_size):
    """With `mode` None, raptor supplies the gradients, which is only of use to count them."""
    case = CASES[name]
    both, (key, start) = (
        _raptor_in_jax(case) if mode is None else value_and_grad(case, mode),
        _beginning(case),
    )
    set_up, adapting, drawing = _compiled_sampler(both, key, start, warmup)
    seconds, (state, *tuned, gradients) = timed(lambda: jax.block_until_ready(adapting(key, start)))
    blocks, reached = [], 0
    while reached < effective_size:
        arguments = jax.random.fold_in(key, len(blocks)), state, *tuned
        spent, (state, (block, steps)) = timed(lambda it=arguments: jax.block_until_ready(drawing(*it)))
        seconds, gradients, blocks = seconds + spent, gradients + steps.sum(), [*blocks, np.asarray(block)]
        u = np.concatenate(blocks).T
        reached = array_stats.ess(u[:, None], chain_axis=1, draw_axis=2, method="bulk").min()
    return {
        "set_up": set_up,
        "seconds": seconds,
        "gradients": int(gradients),
        "ess": reached,
        "means": np.mean(case.natural(1 / (1 + np.exp(-u))), axis=1),
    }
