"""The Fisher information of a position, from the derivatives of the predictions.

A value with the prediction m, the variance S about it and the Fisher weight w on m contributes

    w ∇m ∇mᵀ + ½ w S ∇log S ∇log Sᵀ.

For normal noise w = 1/S, and this is exact. The gradients by β and x0 are the design's. Those by
the few noise levels are finite differences.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from skbsindy._typing import Floats
from skbsindy.likelihoods.curvature import Curvature
from skbsindy.likelihoods.evaluation import Evaluation
from skbsindy.problem import X0, Layout, Problem

# In the logarithm of a noise level: well above the solver's error, and within the linear range.
_DIFFERENCE_STEP = 0.02
# A noise level that the data cannot tell from 0 has this curvature at its mode, and no Fisher
# information to show for it.
_VANISHING_SCALE_PRECISION = 2.0


def fisher_information(
    problem: Problem,
    layout: Layout,
    evaluate: Callable[[Floats], Evaluation],
    position: Floats,
    evaluation: Evaluation,
    design: Floats,
) -> Curvature | None:
    """The information at `position`, or None if it is not finite. `design` is overwritten."""
    n_columns = design.shape[-1] - problem.n_states
    with np.errstate(all="ignore"):
        design *= np.sqrt(evaluation.weights)[..., None]
        flat = design.reshape(evaluation.measured.size, -1)
        noise_design, noise_block = _noise_information(layout, evaluate, position, evaluation)
        cross: list[Floats] = [noise_design @ flat]
        blocks: list[Floats] = [noise_block[None]]
        if X0 in layout.blocks:
            start_cross, start_blocks = _start_information(problem, layout, position, design)
            cross.append(start_cross)
            blocks.append(start_blocks)
        parts = (
            np.ascontiguousarray((flat.T @ flat)[:n_columns, :n_columns]),
            np.ascontiguousarray(np.vstack(cross)[:, :n_columns]),
            _with_priors(blocks, layout),
        )
    return Curvature(*parts) if all(np.isfinite(part).all() for part in parts) else None


def _noise_information(
    layout: Layout, evaluate: Callable[[Floats], Evaluation], position: Floats, here: Evaluation
) -> tuple[Floats, Floats]:
    """The weighted derivatives of the predictions by σ and q, and the information on those."""
    by_mean, by_variance = np.zeros((2, layout.n_shared, *here.measured.shape))
    for index in range(layout.n_shared):
        nudged = position.copy()
        nudged[layout.n_beta + index] += _DIFFERENCE_STEP
        if (there := evaluate(nudged)).solved:
            by_mean[index] = there.means - here.means
            np.log(there.variances / here.variances, out=by_variance[index], where=here.measured)
    root = np.sqrt(here.weights) / _DIFFERENCE_STEP
    by_mean = (by_mean * root).reshape(layout.n_shared, -1)
    by_variance = (by_variance * (root * np.sqrt(here.variances))).reshape(layout.n_shared, -1)
    return by_mean, by_mean @ by_mean.T + 0.5 * by_variance @ by_variance.T


def _start_information(
    problem: Problem, layout: Layout, position: Floats, design: Floats
) -> tuple[Floats, Floats]:
    """The information between each trajectory's start and the directions, and on the start."""
    n_states, free = problem.n_states, position[layout.n_beta :]
    x0, slopes = (
        function(free)[layout.n_shared :].reshape(-1, n_states)
        for function in (layout.transform.values, layout.transform.slopes)
    )
    for state, link in enumerate(problem.links):
        slopes[:, state] /= link.stretch(x0[:, state])
    own_rows = np.split(design, problem.schedule.first_row[1:-1])
    flats = [rows.reshape(-1, design.shape[-1]) for rows in own_rows]
    cross = np.array([flat[:, -n_states:].T @ flat for flat in flats]) * slopes[:, :, None]
    return np.vstack(list(cross)), cross[:, :, -n_states:] * slopes[:, None, :]


def _with_priors(blocks: list[Floats], layout: Layout) -> Floats:
    """The blocks with their priors' precision. Blocks of unlike sizes are merged into one."""
    is_even = len({each.shape[1] for each in blocks}) == 1
    joined = np.concatenate(blocks) if is_even else block_diag(*blocks[0], *blocks[1])[None]
    precision, size = layout.transform.prior_precision.copy(), joined.shape[1]
    noise = precision[: layout.n_shared]
    np.maximum(noise, _VANISHING_SCALE_PRECISION, out=noise)
    return joined + precision.reshape(-1, size, 1) * np.eye(size)
