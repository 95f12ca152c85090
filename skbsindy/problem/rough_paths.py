"""A rough path of every state through the rows, for natural sizes and starting values."""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid

from skbsindy._typing import Bools, Floats
from skbsindy.libraries import Terms, variable
from skbsindy.problem.distributions import Distribution
from skbsindy.problem.known import Knowledge
from skbsindy.problem.sizes import merge_replicates, typical_rate
from skbsindy.records import Records, by_trajectory


def interpolated_rows(records: Records) -> Floats:
    """The states, then the inputs, at each row. Gaps are bridged; unmeasured states are NaN."""
    y = records.y
    counts = np.sum(~np.isnan(y), axis=0)
    means = np.nansum(y, axis=0) / np.where(counts, counts, np.nan)
    tables = []
    for trajectory in records.trajectories:
        t, table = trajectory.t, trajectory.y.copy()
        for column, mean in zip(table.T, means, strict=True):
            missing = np.isnan(column)
            bridged = mean if missing.all() else np.interp(t, *merge_replicates(t, column))
            np.copyto(column, bridged, where=missing)
        tables.append(np.hstack([table, trajectory.inputs(t)]) if trajectory.inputs else table)
    return np.vstack(tables)


def with_hidden_states(
    rough_paths: Floats,
    records: Records,
    terms: Terms,
    knowledge: Knowledge,
    x0_priors: Sequence[Distribution | None],
) -> Floats:
    """Add the paths of the states that are never measured, from what `known` says of them."""
    finder = _HiddenPaths(rough_paths.copy(), records, terms, knowledge, x0_priors)
    ways = finder.from_a_derivative, finder.from_its_equation, finder.from_its_prior
    while hidden := np.flatnonzero(np.isnan(finder.rough_paths[0])).tolist():
        attempts = ((state, way(state)) for way in ways for state in hidden)
        found = next(((state, path) for state, path in attempts if _varies(path)), None)
        if found is None:
            name = records.state_names[hidden[0]]
            start = x0_priors[hidden[0]]
            emptiness = "empty but for a start of 0" if start and start.is_fixed else "empty"
            raise ValueError(
                f"Column {name!r} of X is {emptiness}, and known= does not "
                "tie it to the measured states, so nothing sets its size. Drop it; or fix a "
                "coefficient that links it to another state, as in "
                f"known={{{records.state_names[0]!r}: {name!r}}}; "
                "or require a term that holds it, and give it an x0_prior."
            )
        finder.rough_paths[:, found[0]] = found[1]
    return finder.rough_paths


def _varies(path: Floats | None) -> bool:
    return path is not None and bool(np.isfinite(path).all() and np.ptp(path) > 0)


class _HiddenPaths:
    """The ways to a hidden state's path. Each gives None where it does not apply."""

    def __init__(
        self,
        rough_paths: Floats,
        records: Records,
        terms: Terms,
        knowledge: Knowledge,
        x0_priors: Sequence[Distribution | None],
    ) -> None:
        self.rough_paths = rough_paths
        self._records, self._terms, self._knowledge = records, terms, knowledge
        self._x0_priors = x0_priors
        self._times = [trajectory.t for trajectory in records.trajectories]

    def from_a_derivative(self, state: int) -> Floats | None:
        """Solve another state's equation for it, as with dx/dt = v."""
        holding = self._terms_holding(state)
        for equation, fixed in enumerate(self._knowledge.fixed):
            if fixed[holding].any() and not np.isnan(self.rough_paths[0, equation]):
                at_one = self.rough_paths.copy()
                at_one[:, state] = 1.0
                factor = self._weighted_terms(at_one, fixed * holding)
                rest = self._weighted_terms(at_one, fixed * ~holding)
                # Least squares with a ridge, since the factor may pass through zero.
                ridge = 1e-3 * np.mean(factor**2)
                return (self._derivative(equation) - rest) * factor / (factor**2 + ridge)
        return None

    def from_its_equation(self, state: int) -> Floats | None:
        """Integrate the fixed terms of its own equation, as with dz/dt = x."""
        fixed = self._knowledge.fixed[state] * ~self._terms_holding(state)
        slopes = by_trajectory(self._weighted_terms(self.rough_paths, fixed), self._records)
        pairs = zip(slopes, self._times, strict=True)
        path = np.concatenate([cumulative_trapezoid(*pair, initial=0) for pair in pairs])
        prior = self._x0_priors[state]
        return path + (prior.call("ppf", 0.5) if prior else 0.0)

    def from_its_prior(self, state: int) -> Floats | None:
        """Take the size of its start, as with the susceptible share of a known population."""
        prior = self._x0_priors[state]
        is_required = self._knowledge.required[:, self._terms_holding(state)].any()
        if prior is None or not (is_required or prior.is_fixed):
            return None
        low, median, high = prior.central_quantiles(positive=False)
        ends = median, median / 4 if abs(median) > high - low else high
        return np.concatenate([np.linspace(*ends, len(t)) for t in self._times])

    def _terms_holding(self, state: int) -> Bools:
        return np.array([term.has(variable(state)) for term in self._terms.expressions])

    def _weighted_terms(self, rows: Floats, weights: Floats) -> Floats:
        used = weights != 0
        return self._terms.evaluate(rows)[:, used] @ weights[used]

    def _derivative(self, state: int) -> Floats:
        paths = by_trajectory(self.rough_paths[:, state], self._records)
        reach = 0.25 * self.rough_paths[:, state].std() / typical_rate(self._times, paths)
        slopes = []
        for t, path in zip(self._times, paths, strict=True):
            before, after = np.maximum(t - reach, t[0]), np.minimum(t + reach, t[-1])
            merged = merge_replicates(t, path)
            change = np.interp(after, *merged) - np.interp(before, *merged)
            slopes.append(change / (after - before))
        return np.concatenate(slopes)
