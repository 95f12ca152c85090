"""Whether a mechanism's parameters owe their values to the choice of process noise.

If the equations and the process noise are right, shooting estimates the same parameters as the
filter, only less precisely. A rough model has no true parameters: the filter then suits the next
row, and shooting the whole path. So their difference tests the model (Hausman, Econometrica
46:1251, 1978):

    z = (θ_shooting − θ_filter) / √(V_filter + V_shooting (1 + ρ) / (1 − ρ)).

The last factor allows for the correlation ρ between neighbouring errors of shooting. Adding the
variances, where Hausman subtracts them, errs on the side of silence.
"""

import numpy as np

from skbsindy._typing import Floats
from skbsindy.choices.base import Doubt, Trial
from skbsindy.likelihoods import FILTER, SHOOTING, Density
from skbsindy.likelihoods.autocorrelation import neighbour_correlation
from skbsindy.model import COEF, SIGMA
from skbsindy.search.modes import Mode, ModeFinder
from skbsindy.search.strategy import as_shooting

_LARGEST_Z = 4.0
# Of a column's spread. With larger errors shooting has lost the path, and its estimates with it.
_LARGEST_ERROR = 0.1


def doubt_of_process_noise(best: Trial) -> Doubt | None:
    """The parameters on which shooting contradicts a filter that the fit chose by itself."""
    problem, filtered, ours = best.problem, best.landscape.density, best.landscape.modes[0]
    names = problem.variables.parameters
    if filtered.likelihood is not FILTER or problem.process_noise or not names:
        return None
    exact = Density(problem, SHOOTING, filtered.solver, filtered.budget)
    if not (theirs := ModeFinder(exact).climb(as_shooting(filtered, ours), ours.support)):
        return None
    values, named = exact.layout.values(theirs.position), exact.layout.named
    if np.any(values[SIGMA] > _LARGEST_ERROR * problem.largest_sigma):
        return None

    rho = max(map(neighbour_correlation, exact.evaluate(theirs.position).residuals.T))
    variances = _variances(ours) + _variances(theirs) * (1 + rho) / (1 - rho)
    z = (theirs.position[named] - ours.position[named]) / np.sqrt(variances[named])
    differ = (np.abs(z) > _LARGEST_Z) & problem.parameters_in_use(values[COEF])
    if not differ.any():
        return None
    with_it, without = (exact.layout.parameters(each.position) for each in (ours, theirs))
    listed = "; ".join(
        f"{names[j]!r} is {with_it[j]:.3g} with it and {without[j]:.3g} without"
        for j in np.flatnonzero(differ)
    )
    return Doubt(
        f"The estimates depend on the process noise by more than chance allows: {listed}. So the "
        "equations are only a rough model, and the intervals are too narrow. Add what they lack, "
        "such as a hidden state; or set process_noise=False for the best fit to the whole path.",
        is_grave=True,
    )


def _variances(mode: Mode) -> Floats:
    """Those of β and the named parameters, with 0 off the support."""
    variances = np.zeros(len(mode.support))
    variances[mode.support] = np.sum(np.linalg.inv(mode.factor) ** 2, axis=0)
    return variances
