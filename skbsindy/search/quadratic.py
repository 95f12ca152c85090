"""Around a mode the problem is a linear regression, in which supports are cheap to compare."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf
from scipy.optimize import nnls

from skbsindy._budget import Budget
from skbsindy._typing import Bools, Floats, Ints
from skbsindy.likelihoods import Curvature
from skbsindy.numerics.compilation import Matrix, Vector, kernel
from skbsindy.search.modes import Mode, ModeFinder
from skbsindy.search.supports import Solution, SparseRegression, SupportScorer

# A term is negligible when the others can stand in for it to within four standard errors. Four
# and not three, since a draw of an absent term scatters about zero by up to √2 standard errors.
NEGLIGIBLE_CHI_SQUARE = 16.0
# The filter's Fisher information leaves out how β moves the variances. Many terms together can
# exploit that, and promise a gain that is not there. So few changes are safe. Heuristic.
TRUSTED_RADIUS = 5
_PART_PATIENCE = 60
_ELIMINATION_SECONDS = 3e-10  # for each triple of terms


@kernel
def eliminate(beta: Vector, covariance: Matrix, n_selectable: int, threshold: float) -> None:
    """Backward elimination in place: condition a Gaussian on one zero after another."""
    while True:
        cheapest, lowest_cost = -1, threshold
        for index in range(n_selectable):
            variance = covariance[index, index]
            if variance > 0 and beta[index] ** 2 < lowest_cost * variance:
                cheapest, lowest_cost = index, beta[index] ** 2 / variance
        if cheapest < 0:
            return
        for row in range(len(beta)):
            slope = covariance[row, cheapest] / covariance[cheapest, cheapest]
            if row != cheapest and slope != 0:
                beta[row] -= slope * beta[cheapest]
                for column in range(len(beta)):
                    covariance[row, column] -= slope * covariance[cheapest, column]
        beta[cheapest] = 0.0
        for index in range(len(beta)):
            covariance[cheapest, index] = 0.0
            covariance[index, cheapest] = 0.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A support, as a quadratic model predicts it."""

    support: Bools
    beta: Floats
    log_evidence: float
    model: "Quadratic"

    @property
    def root(self) -> Floats:
        """Times its transpose, the covariance of β on the support. It is too large to keep."""
        return self.model.covariance_root(self.support)


class DenseRegression(SparseRegression):
    """One whose whole precision is at hand, so that a search can also set out from all terms."""

    def __init__(self, scorer: SupportScorer, precision: Floats, right_side: Floats) -> None:
        super().__init__(scorer, precision.diagonal(), right_side)
        self._precision = precision

    def search_from(
        self, support: Bools, patience: int, budget: Budget, radius: float = np.inf
    ) -> list[Solution]:
        """From this support, from none and from all, among those within `radius` terms of it."""

        def starts() -> Iterator[Bools]:
            yield from (support, self._scorer.required)
            yield from self._pruned(np.zeros_like(support), budget)

        is_near = partial(_is_within, radius, support) if radius < np.inf else None
        return self.search(starts(), patience, budget, is_near)

    def search_without(self, support: Bools, budget: Budget) -> Iterator[Solution]:
        """The best supports that lack one of its terms, or all of them.

        A rival explanation may share no term with it, and have no good support on the way there.
        """
        present = support & ~self._scorer.required
        for banned in *np.eye(len(support), dtype=bool)[present], present:
            yield from self.search(self._pruned(banned, budget), 0, budget, partial(_lacks, banned))

    def _precision_rows(self, rows: Ints) -> Floats:
        return self._precision[rows]

    def _log_likelihood(self, beta: Floats) -> float:
        return float(beta @ (self._right_side - 0.5 * self._precision @ beta))

    def _pruned(self, banned: Bools, budget: Budget) -> Iterator[Bools]:
        """What backward elimination leaves of the other terms, if the work and rounding allow."""
        if budget.is_spent or not (solved := self.solve(self._largest_support & ~banned)):
            return
        budget.spend(_ELIMINATION_SECONDS * len(banned) ** 3)
        full, root = solved
        beta, covariance = full.beta[full.support], np.ascontiguousarray(root @ root.T)
        n_selectable = int(full.support[: self._scorer.n_selectable].sum())
        eliminate(beta, covariance, n_selectable, NEGLIGIBLE_CHI_SQUARE)
        pruned = self._scorer.required.copy()
        pruned[full.support] |= beta != 0
        yield pruned

    @cached_property
    def _largest_support(self) -> Bools:
        """All of β, but for the elements that the regression leaves at 0 if it keeps the signs."""
        positive, everything = self._scorer.positive, np.ones(len(self._precision), bool)
        if not positive.any():
            return everything
        factor, failed = dpotrf(self._precision + np.diag(1 / self._scorer.variances))
        if failed:
            return everything
        # An element of either sign is the difference of two that are positive.
        target = solve_triangular(factor, self._right_side, trans="T", check_finite=False)
        try:
            solution = nnls(np.hstack([factor, -factor[:, ~positive]]), target)[0]
        except (RuntimeError, ValueError):  # it has not converged
            return everything
        return ~positive | (solution[: len(positive)] > 0) | self._scorer.required


def _is_within(radius: float, centre: Bools, supports: Bools) -> Bools:
    return (supports != centre).sum(axis=-1) <= radius


def _lacks(banned: Bools, supports: Bools) -> Bools:
    return ~(supports @ banned)


class Part(NamedTuple):
    """One equation's selectable elements of β, and the probable supports among those."""

    members: Ints
    solutions: list[Solution]
    log_odds: Floats


class Quadratic(DenseRegression):
    """The log density to second order about a mode, with the nuisance parameters profiled out.

    `origin` is where it is expanded: at the mode, but perhaps with other values of the named
    parameters that no present term holds.
    """

    def __init__(
        self, finder: ModeFinder, mode: Mode, origin: Floats, gradient: Floats, curvature: Curvature
    ) -> None:
        self.mode, self.origin, self.curvature = mode, origin, curvature
        n_beta, coefficients = finder.density.n_beta, finder.density.layout.coefficients
        self._equations = (
            coefficients.leading_cells[: finder.n_selectable] // coefficients.fixed.shape[1]
        )
        self._centre = origin[:n_beta]
        self._gradient = gradient[:n_beta] + curvature.shear.T @ gradient[n_beta:]
        right_side = self._gradient + curvature.precision @ self._centre
        super().__init__(finder, curvature.precision, right_side)
        self._offset = 0.0
        if own := self.candidate(mode.support):
            self._offset = mode.log_evidence - own.log_evidence

    def position(self, beta: Floats) -> Floats:
        """Complete (..., n_beta) values by the nuisance parameters that suit them best."""
        shift = (beta - self._centre) @ self.curvature.shear.T
        return np.concatenate([beta, self.origin[len(self._centre) :] + shift], axis=-1)

    def log_density(self, beta: Floats) -> Floats:
        """The model's value at (..., n_beta) values, relative to that at the mode."""
        change = beta - self._centre
        return np.vecdot(change, self._gradient - 0.5 * change @ self._precision)

    def candidate(self, support: Bools) -> Candidate | None:
        """Solve the regression on one support, if rounding allows."""
        solved = self.solve(support)
        return Candidate(*solved[0], self) if solved else None

    def explore(self, patience: int, budget: Budget, radius: float = np.inf) -> list[Candidate]:
        """The supports that are not negligible, among those within `radius` terms of the mode's."""
        found = self.search_from(self.mode.support, patience, budget, radius)
        return [Candidate(*each, self) for each in found]

    def rivals(self, budget: Budget) -> list[Candidate]:
        """Those that do without some of the mode's terms."""
        return [Candidate(*e, self) for e in self.search_without(self.mode.support, budget)]

    def by_equation(self, budget: Budget) -> Iterator[Part]:
        """Each equation's selectable elements, searched with the mode's other terms present."""
        scorer, support = self._scorer, self.mode.support
        factors = self.weak_factors(Solution(support, self._centre, 0.0))
        prior = scorer.prior.settled(support[: scorer.n_selectable], factors)
        for equation in np.unique(self._equations):
            members = np.flatnonzero(self._equations == equation)
            others = support & ~np.isin(np.arange(len(support)), members)
            if not budget.is_spent and (solved := self.solve(others)):
                whitened = solved[1].T @ self._precision[others][:, members]
                part = DenseRegression(
                    SupportScorer(prior.among(members), len(members), scorer.positive[members]),
                    self._precision[np.ix_(members, members)] - whitened.T @ whitened,
                    self._right_side[members] - self._precision[members] @ solved[0].beta,
                )
                found = [*part.search_without(support[members], budget)]
                found += part.search_from(support[members], _PART_PATIENCE, budget)
                distinct = {each.support.tobytes(): each for each in found}
                yield Part(members, list(distinct.values()), part.log_odds)

    def _log_likelihood(self, beta: Floats) -> float:
        return self._offset + float(self.log_density(beta))
