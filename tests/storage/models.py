"""A model that uses as much of the format as one can. version_1.nc is an early save of it."""

import numpy as np
import pandas as pd
import pysindy
from scipy import stats

from skbsindy import BayesianSINDy, RegularizedHorseshoe
from tests.reports.by_hand import AWKWARD_NAMES, CIRCLE, adopt

FIRST, SECOND = AWKWARD_NAMES
DATES = pd.date_range("2024-03-30 20:00", periods=12, freq="h", tz="Europe/Paris")
TABLE = pd.DataFrame(CIRCLE[:12], DATES, AWKWARD_NAMES)
PUSH = np.cos(np.arange(12.0))[:, None]
# The terms are the two states and the input, and then the sine of each.
ESTIMATE = np.array([[0, 0.25, 0, 0, 0, 0], [0, 0, 0.01, -0.3, 0, 0]])


def intricate():
    model = BayesianSINDy(
        pysindy.CustomLibrary([lambda x: x, lambda x: np.sin(x)], [str, "sin({})".format]),
        RegularizedHorseshoe(tau0=0.2, scale={SECOND: {"push": 0.5}}),
        differentiation_method=pysindy.SmoothedFiniteDifference(
            order=4, smoother_kws={"window_length": 5}
        ),
        noise_prior=stats.truncnorm(0, np.inf, scale=0.1),
        x0_prior={FIRST: stats.laplace(1, 2)},
        process_noise=False,
        known={FIRST: {SECOND: 0.25}, SECOND: {"push": "required", SECOND: "forbidden"}},
        stabilizer=1e-5,
        input_interpolation="cubic",
        draws=10,
        chains=2,
        random_state=3,
    )
    sparse = np.tile(ESTIMATE, (20, 1, 1))
    sparse[:, 1, 3] += 0.002 * np.tile([-2, -1, 0, 1, 2], 4)
    sparse[15:, 0, 0] = -0.001
    coef = sparse.copy()
    coef[:, 0, 5] = 1e-4 * np.sin(np.arange(20))
    gappy = TABLE[:8].copy()
    gappy.iloc[3, 0] = np.nan
    counts = np.arange(20).reshape(2, 10)
    return adopt(
        model,
        coef,
        [TABLE, gappy],
        u=[PUSH, -PUSH[:8]],
        names=[FIRST, SECOND, "push"],
        x0=[[1, 0], [1.01, 0]],
        sparse_coef=sparse,
        hyperparameters={"tau": counts / 100, "c": 1 + counts / 10},
        statistics={"n_steps": counts, "diverging": counts == 4},
    )
