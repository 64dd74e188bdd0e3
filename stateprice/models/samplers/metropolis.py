"""Random-walk Metropolis, one bandwidth at a time."""

from collections.abc import Iterator

import numpy as np

from stateprice._progress import progress
from stateprice._types import Floats
from stateprice.models.box import Box
from stateprice.models.samplers.start import starting_point
from stateprice.models.samplers.target import Run, Samples, Target

# The most efficient rate for a random walk in one dimension.
_ACCEPTANCE = 0.44


def sample_metropolis(target: Target, run: Run) -> Samples:
    """Run the chains in turn. A draw is one sweep over the coordinates; steps adapt only while tuning."""
    box = Box(*target.log_bounds)
    start = box.free(starting_point(target))
    log_h = np.empty((run.chains, run.draws, start.size))
    log_likelihood, acceptance = np.empty((2, run.chains, run.draws))
    with progress("Metropolis", run.chains * (run.tune + run.draws), run.progressbar) as advance:
        for chain, rng in enumerate(run.rng.spawn(run.chains)):
            # Scattered starts let R-hat notice chains that have not met.
            sweeps = _sweeps(target, box, start + rng.uniform(-1, 1, start.size), run.tune, rng)
            for i in range(-run.tune, run.draws):
                state = next(sweeps)
                if i >= 0:
                    log_h[chain, i], log_likelihood[chain, i], acceptance[chain, i] = state
                advance()
    return Samples(log_h, log_likelihood, {"acceptance_rate": acceptance})


def _sweeps(
    target: Target, box: Box, z: Floats, tune: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, float, float]]:
    """Yield ln h, its log likelihood and the share of moves accepted, after each sweep."""

    def evaluate(z: Floats) -> tuple[float, float]:
        log_h = box.log_h(z)
        log_likelihood = target.log_likelihood(log_h)
        return log_likelihood + float(target.log_prior(log_h) + box.log_jacobian(z).sum()), log_likelihood

    log_density, log_likelihood = evaluate(z)
    steps, sweep = np.full(z.size, 0.5), 0
    while True:
        sweep, accepted = sweep + 1, 0
        for j in range(z.size):
            proposal = z.copy()
            proposal[j] += steps[j] * rng.standard_normal()
            proposed = evaluate(proposal)
            chance = np.exp(min(proposed[0] - log_density, 0.0))
            if rng.random() < chance:
                z, (log_density, log_likelihood), accepted = proposal, proposed, accepted + 1
            if sweep <= tune:
                steps[j] *= np.exp(2 * (chance - _ACCEPTANCE) / sweep**0.6)
        yield box.log_h(z), log_likelihood, accepted / z.size
