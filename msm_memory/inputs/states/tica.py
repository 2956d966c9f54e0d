"""TICA that does not depend on the units of the features."""

import numpy as np
from deeptime.covariance import CovarianceModel
from deeptime.decomposition import TICA, CovarianceKoopmanModel

# A feature is constant if its standard deviation is below this share of its mean. That is the
# rounding of single precision, which would otherwise be scaled up into a component.
ROUNDING = 2e-7


def unit_free_tica(covariances: CovarianceModel, dimension: int) -> CovarianceKoopmanModel:
    """deeptime's model, with coefficients for the features as they are.

    deeptime drops the directions whose variance is below 1e-6, and so a feature in small units.
    We solve the eigenproblem for the correlation matrices instead, and scale the solution back.
    """
    deviations = np.sqrt(np.maximum(np.diag(covariances.cov_00), 0))
    varies = deviations > ROUNDING * np.abs(covariances.mean_0)
    scales = varies / np.where(varies, deviations, 1.0)
    instant, lagged = (
        np.outer(scales, scales) * c for c in (covariances.cov_00, covariances.cov_0t)
    )
    correlations = CovarianceModel(
        instant, lagged, instant, symmetrized=True, lagtime=covariances.lagtime
    )
    found = TICA(dim=dimension).fit_from_covariances(correlations).fetch_model()
    coefficients = scales[:, None] * found.instantaneous_coefficients
    # deeptime's convention: the largest coefficient of each component is positive.
    largest = np.abs(coefficients).argmax(axis=0)
    coefficients *= np.where(coefficients[largest, np.arange(len(largest))] < 0, -1, 1)
    rank = found.whitening_rank_0
    return CovarianceKoopmanModel(
        coefficients,
        found.singular_values,
        coefficients,
        covariances,
        rank,
        rank,
        dim=dimension,
        scaling=found.scaling,
        epsilon=found.epsilon,
    )
