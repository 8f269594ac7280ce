"""Inverses of a stack of small matrices. Called one by one, LAPACK is thrice as fast as NumPy."""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri, dpotrf, dtrtri

from gsf_localization.measurements import Array


def whiteners(covariances: Array) -> Array:
    """The lower triangles W (N, K, K) for which W S W' is the identity."""
    result = np.empty(covariances.shape)
    for at, covariance in enumerate(covariances):
        root, failed = dpotrf(covariance.T)
        if failed:
            raise np.linalg.LinAlgError("a covariance is not positive")
        result[at] = dtrtri(root, overwrite_c=True)[0].T
    return result


def inverses(matrices: Array) -> tuple[Array, Array]:
    """Also the logarithms (N,) of the determinants' sizes."""
    factors, result = np.empty((2, *matrices.shape))
    for at, matrix in enumerate(matrices):
        factors[at], pivots, failed = decomposed = dgetrf(matrix.T)
        if failed:
            raise np.linalg.LinAlgError("a matrix is singular")
        result[at] = dgetri(decomposed[0], pivots, overwrite_lu=True)[0].T
    return result, np.log(np.abs(factors.diagonal(0, 1, 2))).sum(axis=1)
