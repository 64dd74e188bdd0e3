"""The result of `fit_bandwidth`."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from stateprice._compat import inference_data
from stateprice._result import Result
from stateprice._types import Floats, Ints
from stateprice.likelihoods.loo import LeaveOneOut
from stateprice.models.checks import summarize
from stateprice.models.posterior import BandwidthPosterior
from stateprice.models.priors import Prior

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BandwidthFit(Result):
    """The posterior of a kernel regression's bandwidths.

    The likelihood is a cross-validation pseudo-likelihood: intervals describe the bandwidth, and a
    further leave-one-out on it is not ordinary model comparison.

    Attributes
    ----------
    bandwidth : ndarray (d,)
        The posterior mean for each regressor, in X's units. Where that mean is infinite or rests on
        a few draws it is the median, and the check "posterior_mean" fails to say so.
    sigma : float
        The posterior mean of the error's standard deviation at weight one.
    draws : xarray.Dataset
        "bandwidth" (chain, draw, regressor) and "sigma" (chain, draw).
    sample_stats : xarray.Dataset
    sampler, reason : str
        The sampler that ran, and why.
    y, X, weights, groups, names, degree
        The regression. `groups` holds integer codes, with duplicated rows joined.
    prior : Prior
        The prior on the bandwidths, with its cuts. Those of σ², ``p`` and ``nu``, are in `settings`.
    """

    bandwidth: Floats
    sigma: float
    draws: xr.Dataset
    sample_stats: xr.Dataset
    sampler: str
    reason: str
    y: Floats
    X: Floats
    weights: Floats
    groups: Ints
    names: tuple[str, ...]
    degree: int
    prior: Prior

    def predict(self, X: ArrayLike | pd.DataFrame) -> Floats:
        """The kernel regression at `bandwidth`, from all the data, at the rows of `X`.

        Beyond the range of the data this is extrapolation from the nearest observations.
        """
        return self._posterior.problem.predict(self.bandwidth, X)

    def summary(self) -> pd.DataFrame:
        """Mean, sd, median, 95% equal-tailed interval, Monte Carlo error, effective draws and R-hat."""
        return summarize(self.draws)

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them: ``InferenceData``, or ``DataTree`` from 1.0 on."""
        coords = {"observation": np.arange(self.y.size)}
        constant = {"X": (("observation", "regressor"), self.X), "weights": ("observation", self.weights)}
        groups = {
            "posterior": self.draws,
            "sample_stats": self.sample_stats,
            "observed_data": xr.Dataset({"y": ("observation", self.y)}, coords),
            "constant_data": xr.Dataset(constant, {**coords, "regressor": list(self.names)}),
        }
        return inference_data({name: data.copy(deep=True) for name, data in groups.items()})

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model of this posterior. After saving or pickling, a user's prior is interpolated."""
        from stateprice.models.graph import build_model

        return build_model(self._posterior, self.settings["integrate_sigma"])

    @cached_property
    def _posterior(self) -> BandwidthPosterior:
        X = pd.DataFrame(self.X, columns=list(self.names))
        problem = LeaveOneOut(self.y, X, degree=self.degree, weights=self.weights, groups=self.groups)
        return BandwidthPosterior(problem, self.prior, self.settings["p"], self.settings["nu"])

    def __getstate__(self) -> dict[str, Any]:
        # The cached model holds closures, which do not pickle; it is rebuilt on demand.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _title(self) -> str:
        return (
            f"Bandwidth posterior by {self.sampler}: {self.y.size} observations, degree {self.degree}, "
            f"prior {self.prior.label} (leave-one-out pseudo-likelihood)"
        )
