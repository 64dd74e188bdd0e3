import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def curve():
    """y and x of a noisy sine."""
    rng = np.random.default_rng(0)
    x = rng.uniform(size=60)
    return np.sin(6 * x) + rng.normal(0, 0.2, x.size), x


@pytest.fixture(scope="session")
def surface():
    """y and two named regressors of very different scales."""
    rng = np.random.default_rng(1)
    u, v = rng.uniform(size=(2, 80))
    y = np.sin(6 * u) + 6 * (v - 0.5) ** 2 + rng.normal(0, 0.2, u.size)
    return y, pd.DataFrame({"tau": u, "strike": 1000 * v})


@pytest.fixture(scope="session")
def model_logp():
    """Turns a PyMC model into its log density as a function of the untransformed variables."""
    from pymc.model.transform.conditioning import remove_value_transforms

    def compile_logp(model):
        plain = remove_value_transforms(model)
        function = plain.compile_fn(plain.logp(), inputs=plain.value_vars, mode="FAST_COMPILE")
        return lambda **point: float(function(point))

    return compile_logp
