"""The probable supports of a linear regression under a spike and slab, by best-first search."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import log_ndtr

from skbsindy._budget import Budget
from skbsindy._typing import Bools, Floats, Ints
from skbsindy.priors import SupportPrior
from skbsindy.search.margins import NEGLIGIBLE

_NEIGHBOURS_KEPT = 12
# The nominal cost of a visit to a support: itself, and for each pair of a term in it and any term.
_VISIT_SECONDS, _PAIR_SECONDS = 4e-4, 1e-7


class SupportScorer:
    """The prior of β: `prior` for its first `n_selectable` elements, and N(0, 1) for the rest."""

    def __init__(self, prior: SupportPrior, n_selectable: int, positive: Bools) -> None:
        self.prior, self.n_selectable, self.positive = prior, n_selectable, positive
        self.required = np.arange(len(positive)) >= n_selectable
        self.variances = np.where(self.required, 1.0, prior.slab_variance)

    def log_prior(self, support: Bools, beta: Floats, root: Floats) -> float:
        """What the prior adds to the evidence of a support under the ordinary slab.

        That is the support's probability, and the gains from weak terms and from signs, each
        taken by itself. The covariance of β on the support is `root` times its transpose.
        """
        included = support[: self.n_selectable]
        mean, variances = beta[: self.n_selectable][included], np.vecdot(root, root)
        factors = self.prior.weak_factors(mean, variances[: len(mean)])
        gain = np.logaddexp.reduce(self.prior.weigh_shares(factors)[1])
        if self.positive.any():
            gain += self.log_sign_factors(support, beta[: len(support)][support], variances).sum()
        return self.prior.log_probability(included) + gain

    def log_sign_factors(self, chosen: Bools, mean: Floats, variance: Floats) -> Floats:
        """What a sign adds to the log evidence of each `chosen` element of β with this posterior.

        Its prior is doubled, and the part of the posterior below 0 is lost.
        """
        return self.positive[chosen] * (np.log(2) + log_ndtr(mean / np.sqrt(variance)))


class Solution(NamedTuple):
    """The posterior mean of β on a support, and the log evidence for that support."""

    support: Bools
    beta: Floats
    log_evidence: float


class SparseRegression(ABC):
    """A log likelihood that is quadratic in β. Its precision is asked for a few rows at a time.

    `diagonal` is that of the precision, and `right_side` that of the normal equations.
    """

    def __init__(self, scorer: SupportScorer, diagonal: Floats, right_side: Floats) -> None:
        self._scorer, self._diagonal, self._right_side = scorer, diagonal, right_side
        self._best_with, self._best = np.full(len(diagonal), -np.inf), -np.inf

    @property
    def log_odds(self) -> Floats:
        """For each term: the best support that `search` has seen with it, against the best."""
        return self._best_with - self._best

    @abstractmethod
    def _precision_rows(self, rows: Ints) -> Floats:
        """Without the prior."""

    @abstractmethod
    def _log_likelihood(self, beta: Floats) -> float:
        """Up to a constant."""

    def covariance_root(self, support: Bools) -> Floats:
        """R, where R Rᵀ is the covariance of β on a support."""
        columns = np.flatnonzero(support)
        if not len(columns):
            return np.empty((0, 0))
        of_prior = np.diag(1 / self._scorer.variances[columns])
        factor, failed = dpotrf(self._precision_rows(columns)[:, columns] + of_prior)
        if failed:
            raise np.linalg.LinAlgError("The precision is not positive definite.")
        return dtrtri(factor)[0]

    def solve(self, support: Bools) -> tuple[Solution, Floats] | None:
        """The regression on one support and its `covariance_root`, if rounding allows."""
        try:
            root = self.covariance_root(support)
        except np.linalg.LinAlgError:
            return None
        columns, variances = np.flatnonzero(support), self._scorer.variances
        beta = np.zeros(len(support))
        beta[columns] = root @ (self._right_side[columns] @ root)
        log_evidence = (
            self._log_likelihood(beta)
            - 0.5 * beta**2 @ (1 / variances)
            + np.log(root.diagonal() / np.sqrt(variances[columns])).sum()
            + self._scorer.log_prior(support, beta, root)
        )
        return Solution(support, beta, float(log_evidence)), root

    def weak_factors(self, solution: Solution) -> Floats:
        """Those of its terms that are not required."""
        support, scorer = solution.support, self._scorer
        variances = np.sum(self.covariance_root(support) ** 2, axis=1)
        return scorer.prior.weak_factors(solution.beta[support], variances)[
            ~scorer.required[support]
        ]

    def search(
        self,
        starts: Iterable[Bools],
        patience: int,
        budget: Budget,
        admits: Callable[[Bools], Bools] | None = None,
    ) -> list[Solution]:
        """The supports that are not negligible, by adds, drops and swaps.

        It climbs from each start, and then goes on from the most promising neighbours. It ends
        after `patience` supports in a row that are no better than the best, or out of work.
        `admits` says which rows of an array of supports may be visited.
        """
        found: dict[bytes, Solution] = {}
        frontier: list[tuple[float, bytes]] = []

        def visit(support: Bools) -> list[tuple[float, bytes]]:
            is_new = support.tobytes() not in found and (not admits or admits(support))
            if budget.is_spent or not (is_new and (solved := self.solve(support))):
                return []
            found[support.tobytes()] = solution = solved[0]
            budget.spend(_VISIT_SECONDS + _PAIR_SECONDS * support.sum() * len(support))
            scores, near = self._neighbours(*solved)
            kept = (scores > -np.inf) & (admits(near) if admits else True)
            neighbours = [*zip((-scores[kept]).tolist(), map(bytes, near[kept]), strict=True)]
            for neighbour in neighbours:
                heapq.heappush(frontier, neighbour)
            return [each for each in neighbours if -each[0] > solution.log_evidence]

        for start in starts:
            better = visit(start)
            while better:
                better = visit(np.frombuffer(min(better)[1], bool))
        best, misses = max((each.log_evidence for each in found.values()), default=np.inf), 0
        while frontier and misses < patience and not budget.is_spent:
            key = heapq.heappop(frontier)[1]
            if key not in found:
                visit(np.frombuffer(key, bool))
                score = found[key].log_evidence if key in found else -np.inf
                best, misses = (score, 0) if score > best else (best, misses + 1)
        return [each for each in found.values() if each.log_evidence > best - NEGLIGIBLE]

    def gains(self, solution: Solution, root: Floats) -> Floats:
        """What each move would add to the log evidence, by rank-one updates.

        A row drops one of the terms and a column adds one of the others, but for the first of each.
        The prior's part in each change is taken by itself, so these are approximate.
        """
        scorer, support = self._scorer, solution.support
        (inside,), (outside,) = support.nonzero(), (~support).nonzero()
        variances, beta = scorer.variances, solution.beta[inside]
        cross = self._precision_rows(inside)[:, outside]
        whitened = root.T @ cross
        regressions, spreads = root @ whitened, np.vecdot(root, root)
        scores = self._right_side[outside] - beta @ cross
        partial_precision = np.maximum(self._diagonal[outside] - (whitened**2).sum(axis=0), 0)

        gains = np.zeros((len(inside) + 1, len(outside) + 1))
        regained = np.vstack([np.zeros(len(outside)), regressions / np.sqrt(spreads)[:, None]])
        z_scores = np.concatenate([[0.0], beta / np.sqrt(spreads)])[:, None]
        precisions = partial_precision + regained**2 + 1 / variances[outside]
        entering = (scores + regained * z_scores) / precisions
        gains[:, 1:] = entering**2 * precisions - np.log(precisions * variances[outside])
        gains[1:] -= z_scores[1:] ** 2 + np.log(spreads / variances[inside])[:, None]
        gains *= 0.5
        prior, log_odds = scorer.prior, np.full(len(support), np.inf)
        log_odds[: scorer.n_selectable] = prior.log_odds(support[: scorer.n_selectable])
        factors = prior.weak_factors(beta, spreads)
        share = prior.expected_share(factors[~scorer.required[inside]])
        gains[:, 1:] += np.log1p(share * (prior.weak_factors(entering, 1 / precisions) - 1))
        gains[:, 1:] += log_odds[outside]
        gains[1:] -= (log_odds[inside] + np.log1p(share * (factors - 1)))[:, None]
        if scorer.positive.any():
            gains[:, 1:] += scorer.log_sign_factors(~support, entering, 1 / precisions)
            gains[1:] -= scorer.log_sign_factors(support, beta, spreads)[:, None]
        gains[0, 0] = -np.inf
        return gains

    def _neighbours(self, solution: Solution, root: Floats) -> tuple[Floats, Bools]:
        """The scores of the best supports one move away, and those supports as rows."""
        gains, support = self.gains(solution, root), solution.support
        (inside,), (outside,) = support.nonzero(), (~support).nonzero()
        reached = np.full(len(support), solution.log_evidence)
        reached[outside] += gains[:, 1:].max(axis=0)
        self._best_with = np.fmax(self._best_with, reached)
        self._best = max(self._best, solution.log_evidence)
        count = min(_NEIGHBOURS_KEPT, gains.size - 1)
        dropped, added = np.divmod((-gains).argpartition(count, None)[:count], gains.shape[1])
        neighbours = support[None].repeat(count, axis=0)
        neighbours[dropped > 0, inside[dropped[dropped > 0] - 1]] = False
        neighbours[added > 0, outside[added[added > 0] - 1]] = True
        return solution.log_evidence + gains[dropped, added], neighbours
