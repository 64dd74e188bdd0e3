"""``stateprice demo``."""

from dataclasses import asdict

import stateprice as sp
from stateprice.cli import options
from stateprice.cli.command import say
from stateprice.cli.finish import finish
from stateprice.reports.files import require_writable


def demo(
    *,
    output: options.Output = options.DEFAULT_OUTPUT / "demo",
    sensitivity: options.Sensitivity = False,
    running: options.Running,
) -> None:
    """Fit a simulated market and write the reports of its density and pricing kernel."""
    require_writable(output)
    # One seed serves the market and the fit, so the seed in the report repeats both.
    seed = 0 if running.random_seed is None else running.random_seed
    quotes = sp.simulate_quotes("skewed", random_seed=seed)
    say("Fitting a simulated market: these are not real quotes. The first run compiles, and takes longer.\n")
    fit = sp.fit_density(quotes, **asdict(running) | {"random_seed": seed})
    finish(fit, output, sensitivity=sensitivity, progressbar=running.progressbar)
    say("\nFitting the pricing kernel, with a simulated price history.\n")
    prices = sp.simulate_prices(random_seed=seed)
    kernel = sp.fit_pricing_kernel(fit, prices, random_seed=seed, progressbar=running.progressbar)
    finish(kernel, output / "kernel")
