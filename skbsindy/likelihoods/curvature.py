"""The Fisher information of a position, in the arrow shape that keeps it linear in trajectories.

A value with the prediction m, the variance S about it and the Fisher weight w on m contributes

    w ∇m ∇mᵀ + ½ w S ∇log S ∇log Sᵀ.

For normal noise w = 1/S, and this is exact. The gradients by β and x0 are the design's. Those by
the few noise levels are finite differences.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skbsindy._typing import Floats
from skbsindy.data.records import by_row, by_trajectory
from skbsindy.likelihoods.evaluator import Evaluation
from skbsindy.model import DEVIATIONS, VARIATION, X0, Layout, Problem

# Keeps a matrix definite through rounding, when terms are collinear and the data nearly exact.
_RIDGE = 1e-12
_REWEIGHTINGS, _MOST_INFLUENCE = 5, 1.5
# Stands in for the prior, in directions of β that the data leave open.
_SOFTEST = 4.0
# In the logarithm of a noise level: well above the solver's error, and within the linear range.
_DIFFERENCE_STEP = 0.02
# A noise level that the data cannot tell from 0 has this curvature at its mode, and no Fisher
# information to show for it.
_VANISHING_SCALE_PRECISION = 2.0
_MOST_COUPLED_COLUMNS = 6


@dataclass(frozen=True, eq=False)
class BlockDiagonal:
    """A matrix of square blocks, held in stacks of like size: (n_blocks, size, size) each."""

    stacks: tuple[Floats, ...]

    def __matmul__(self, right_side: Floats) -> Floats:
        products = (stack @ part for stack, part in self.paired_with(right_side))
        flat = [each.reshape(len(each) * each.shape[1], *right_side.shape[1:]) for each in products]
        return np.concatenate(flat)

    def paired_with(self, rows: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each stack, with its part of a vector or a matrix as (n_blocks, size, n_columns)."""
        first = 0
        for stack in self.stacks:
            n_blocks, size, _ = stack.shape
            yield stack, rows[first : first + n_blocks * size].reshape(n_blocks, size, rows[0].size)
            first += n_blocks * size

    def map(self, function: Callable[[Floats], Floats]) -> "BlockDiagonal":
        """Apply a function of stacked matrices, such as ``numpy.linalg.inv``."""
        return BlockDiagonal(tuple(map(function, self.stacks)))

    def plus_diagonal(self, values: Floats) -> "BlockDiagonal":
        """The sum of this matrix and a diagonal one."""
        pairs = self.paired_with(values)
        return BlockDiagonal(tuple(each + part * np.eye(each.shape[1]) for each, part in pairs))

    def diagonal(self) -> Floats:
        """That of the whole matrix."""
        return np.concatenate([each.diagonal(axis1=1, axis2=2) for each in self.stacks], axis=None)

    def upper_band(self) -> Floats:
        """Each row from its diagonal element on, as far as the widest block reaches."""
        band = np.zeros((len(self.diagonal()), max(each.shape[1] for each in self.stacks)))
        for stack, part in self.paired_with(band):
            rows, columns = np.triu_indices(stack.shape[1])
            part[:, rows, columns - rows] = stack[:, rows, columns]
        return band


@dataclass(frozen=True, eq=False)
class Curvature:
    """The matrix [[gram, crossᵀ], [cross, blocks]], over β and the nuisance parameters.

    There is a block for the parameters that all trajectories share, and one for those of each
    trajectory. It includes the priors on the nuisance parameters, but not that on β.
    """

    gram: Floats  # (n_beta, n_beta)
    cross: Floats  # (n_nuisance, n_beta)
    blocks: BlockDiagonal
    # Where trajectories differ: see `_with_deviations_integrated`.
    pull: Floats | None = None  # on each noise level
    determined: Floats | None = None  # (trajectory, thing)

    @classmethod
    def typical(cls, curvatures: Sequence[Self]) -> Self:
        """An average in which no member counts for much more than the median one.

        A few points in the tails are stiffer by orders of magnitude, and would own a plain mean.
        """
        members = ((each.gram, each.cross, *each.blocks.stacks) for each in curvatures)
        parts = [np.array(part) for part in zip(*members, strict=True)]
        weights = np.ones(len(curvatures))
        for _ in range(_REWEIGHTINGS):
            gram, cross, *stacks = (np.tensordot(weights / weights.sum(), e, 1) for e in parts)
            mean = cls(gram, cross, BlockDiagonal(tuple(stacks)))
            sizes = 1 + sum(
                np.tensordot(part, spread, spread.ndim)
                for part, spread in zip(parts, mean._spreads(), strict=True)
            )
            weights = np.minimum(1, _MOST_INFLUENCE * np.median(sizes) / sizes)
        return mean

    @classmethod
    def from_dense(cls, matrix: Floats, n_beta: int) -> Self:
        """The whole matrix, with one block for all the nuisance parameters."""
        blocks = BlockDiagonal((matrix[None, n_beta:, n_beta:],))
        return cls(matrix[:n_beta, :n_beta], matrix[n_beta:, :n_beta], blocks)

    def dense(self) -> Floats:
        """The whole matrix."""
        nuisance = self.blocks @ np.eye(len(self.cross))
        return np.block([[self.gram, self.cross.T], [self.cross, nuisance]])

    def _spreads(self) -> list[Floats]:
        """What to weigh another curvature's parts by, to get its mean χ² over our draws of β.

        In those draws the nuisance parameters follow β by `shear`.
        """
        covariance = np.linalg.inv(self.precision + _SOFTEST * np.eye(len(self.gram)))
        shears = (part for _, part in self.blocks.paired_with(self.shear))
        return [covariance, 2 * self.shear @ covariance, *(e @ covariance @ e.mT for e in shears)]

    @cached_property
    def nuisance_roots(self) -> BlockDiagonal:
        """The upper triangular R with R Rᵀ the covariance of the nuisance parameters given β."""
        definite = self.blocks.map(lambda stack: stack * (1 + _RIDGE * np.eye(stack.shape[1])))
        return definite.map(lambda stack: np.linalg.inv(np.linalg.cholesky(stack)).mT)

    @cached_property
    def shear(self) -> Floats:
        """How the best nuisance parameters move with β, of shape (n_nuisance, n_beta)."""
        return -self.solve_nuisance(self.cross)

    @cached_property
    def precision(self) -> Floats:
        """The information on β, with the nuisance parameters integrated out."""
        reduced = self.gram + self.cross.T @ self.shear
        return (reduced + reduced.T) / 2 + _RIDGE * np.diag(np.diag(self.gram))

    @property
    def nuisance_log_volume(self) -> float:
        """The log of the Gaussian integral over the nuisance parameters."""
        return float(np.log(np.sqrt(2 * np.pi) * self.nuisance_roots.diagonal()).sum())

    def solve_nuisance(self, right_side: Floats) -> Floats:
        """Apply the inverse of the blocks to a vector, or to each column of a matrix."""
        return self._covariances @ right_side

    @cached_property
    def _covariances(self) -> BlockDiagonal:
        return self.nuisance_roots.map(lambda roots: roots @ roots.mT)


def fisher_information(
    problem: Problem,
    layout: Layout,
    evaluate: Callable[[Floats], Evaluation],
    position: Floats,
    evaluation: Evaluation,
    design: Floats,
) -> Curvature | None:
    """The information at `position`, or None if it is not finite. `design` is overwritten."""
    n_varying = layout.n_shared - len(position[layout.noise_levels])
    n_columns = design.shape[-1] - n_varying - problem.n_states
    with np.errstate(all="ignore"):
        design *= np.sqrt(evaluation.weights)[..., None]
        flat = design.reshape(evaluation.measured.size, -1)
        by_mean, by_variance = _noise_slopes(problem, layout, evaluate, position, evaluation)
        # The arrow has no place for what the noise levels share with the deviations. What they
        # share with β would then count twice, since the deviations can stand in for it.
        cross: list[Floats] = [by_mean @ flat * (not n_varying)]
        blocks: list[Floats] = [(by_mean @ by_mean.T + 0.5 * by_variance @ by_variance.T)[None]]
        if layout.size > layout.n_beta + layout.n_shared:
            own = (
                design[..., n_columns:]
                if X0 in layout.blocks
                else design[..., n_columns : n_columns + n_varying]
            )
            own = own * by_row(_own_slopes(problem, layout, position), problem.records)[:, None]
            own_cross, own_blocks = _own_information(problem, own, design)
            cross.append(own_cross)
            blocks.append(own_blocks)
        gram = np.ascontiguousarray((flat.T @ flat)[:n_columns, :n_columns])
    if not all(
        np.isfinite(part).all() for part in (gram, *(e[:, :n_columns] for e in cross), *blocks)
    ):
        return None
    nuisance = BlockDiagonal(tuple(blocks)).plus_diagonal(_prior_precision(layout, position))
    curvature = Curvature(gram, np.ascontiguousarray(np.vstack(cross)[:, :n_columns]), nuisance)
    if not n_varying:
        return curvature
    try:
        return _with_deviations_integrated(curvature, problem, layout, position, own, by_variance)
    except np.linalg.LinAlgError:
        return None


def _with_deviations_integrated(
    curvature: Curvature,
    problem: Problem,
    layout: Layout,
    position: Floats,
    own_design: Floats,
    by_variance: Floats,
) -> Curvature:
    """Add what the volume of each trajectory's own posterior, ½ log |C|, does to σ, q and ω.

    Without it they would all shrink to 0, as the deviations fit ever more of the noise. A value
    with the leverage h pulls on a noise level by ½ h ∂log S. A deviation of which the records
    determine the share γ = 1 - C/ω² gives log ω the information 2γ².
    """
    shared, own = curvature.blocks.stacks
    covariances, variation = np.linalg.inv(own), np.exp(position[layout.slices[VARIATION]])
    parts = zip(by_trajectory(own_design, problem.records), covariances, strict=True)
    leverages = np.concatenate([np.sum((rows @ each) * rows, axis=-1) for rows, each in parts])
    variances = covariances.diagonal(axis1=1, axis2=2)[:, : len(variation)]
    determined = np.clip(1 - variances / variation**2, 0, 1)
    added = np.pad(2 * np.sum(determined**2, axis=0), (layout.n_shared - len(variation), 0))
    blocks = BlockDiagonal((shared + np.diag(added), own))
    pull = 0.5 * by_variance[: -len(variation)] @ leverages.ravel()
    return replace(curvature, blocks=blocks, pull=pull, determined=determined)


def _noise_slopes(
    problem: Problem,
    layout: Layout,
    evaluate: Callable[[Floats], Evaluation],
    position: Floats,
    here: Evaluation,
) -> tuple[Floats, Floats]:
    """The weighted derivatives of the predictions and their log variances, by σ, q and ω."""
    by_mean, by_variance = np.zeros((2, layout.n_shared, *here.measured.shape))
    n_levels, n_columns = len(position[layout.noise_levels]), here.measured.shape[1]
    # Under shooting a level acts on its own column alone, so one solve serves for all. Under the
    # filter it does for the most part, which must do where a solve for each would be too dear.
    is_large = problem.outputs.is_identity and n_columns > _MOST_COUPLED_COLUMNS
    width = n_columns if X0 in layout.blocks or is_large else 1
    for levels in np.arange(n_levels).reshape(-1, width):
        nudged, log_ratios = position.copy(), np.zeros(here.measured.shape)
        nudged[layout.n_beta + levels] += _DIFFERENCE_STEP
        if (there := evaluate(nudged)).solved:
            np.log(there.variances / here.variances, out=log_ratios, where=here.measured)
            columns = np.eye(width)[:, None]
            by_mean[levels] = columns * (there.means - here.means)
            by_variance[levels] = columns * log_ratios
    root = np.sqrt(here.weights) / _DIFFERENCE_STEP
    by_mean = (by_mean * root).reshape(layout.n_shared, -1)
    return by_mean, (by_variance * (root * np.sqrt(here.variances))).reshape(layout.n_shared, -1)


def _own_slopes(problem: Problem, layout: Layout, position: Floats) -> Floats:
    """For each trajectory, how its deviations and its start on the links' scales move."""
    free, n_trajectories = position[layout.n_beta :], len(problem.records.trajectories)
    values, slopes = (
        function(free)[layout.n_shared :].reshape(n_trajectories, -1)
        for function in (layout.transform.values, layout.transform.slopes)
    )
    for state, link in enumerate(problem.links if X0 in layout.blocks else (), -problem.n_states):
        slopes[:, state] /= link.stretch(values[:, state])
    return slopes


def _own_information(problem: Problem, own: Floats, design: Floats) -> tuple[Floats, Floats]:
    """That between each trajectory's own coordinates and the directions, and that on the former."""
    cuts = problem.schedule.first_row[1:-1] * design.shape[1]
    owns, wholes = (np.split(each.reshape(-1, each.shape[-1]), cuts) for each in (own, design))
    cross = [part.T @ whole for part, whole in zip(owns, wholes, strict=True)]
    return np.vstack(cross), np.array([part.T @ part for part in owns])


def _prior_precision(layout: Layout, position: Floats) -> Floats:
    precision = layout.transform.prior_precision.copy()
    noise = precision[: layout.n_shared]
    np.maximum(noise, _VANISHING_SCALE_PRECISION, out=noise)
    if VARIATION in layout.slices:
        places = np.arange(-layout.n_beta, len(precision))[layout.slices[DEVIATIONS]]
        precision[places] = np.resize(np.exp(-2 * position[layout.slices[VARIATION]]), len(places))
    return precision
