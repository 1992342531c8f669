"""The outcome model's likelihood on its grid of variances."""

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.kernels.jit import jit
from sdaflow.kernels.linear import cholesky


@jit
def grid_log_likelihoods(grams: Array, taus: Array, df: int) -> Array:
    """-log |I + tau x_G W x_G'| / 2 - (df / 2) log q, for each W (rows) and each tau (columns).

    `grams` has the products of [x_G, z] under each W. With I / tau added for x_G, the last pivot of such a
    matrix is q.
    """
    m = grams.shape[1] - 1
    factor, floors = np.empty((m + 1, m + 1)), np.zeros(m + 1)
    result = np.empty((len(grams), len(taus)))
    for row in range(len(grams)):
        for column, tau in enumerate(taus):
            for i in range(m + 1):
                for j in range(i + 1):
                    factor[i, j] = grams[row, i, j]
                factor[i, i] += 1 / tau if i < m else 0.0
            cholesky(factor, m + 1, floors)
            root_determinant = 1.0
            for i in range(m):
                root_determinant *= factor[i, i] * np.sqrt(tau)
            result[row, column] = -np.log(root_determinant) - df * np.log(factor[m, m])
    return result
