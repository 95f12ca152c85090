"""Whether the chains can be trusted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from skbsindy import _warnings
from skbsindy._typing import Bools, Floats, Ints
from skbsindy.exceptions import ConvergenceWarning
from skbsindy.posterior.mixing import FEWEST_DRAWS, mean_mcse, rhat_and_ess

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_PROBABILITY_ERROR = 0.02
RARE = 0.2
# Bounds the memory, since diagnosing takes about ten copies of the draws.
_BATCH_NUMBERS = 200_000


@dataclass(frozen=True)
class Convergence:
    """Diagnostics for each sampled quantity, NaN where one does not apply.

    A quantity that is zero in most draws has no meaningful R-hat or ESS, so the Monte Carlo
    error of its inclusion probability is judged instead.
    """

    rhat: Floats
    ess: Floats
    probability_error: Floats

    @classmethod
    def of(cls, draws: Floats, included: Bools) -> "Convergence":
        """Diagnose (chain, draw, quantity) values, given where each is outside its spike."""
        rhat, ess, probability_error = np.full((3, draws.shape[-1]), np.nan)
        shares = included.mean(axis=(0, 1))
        width = 1 + _BATCH_NUMBERS // (draws.shape[0] * draws.shape[1])
        usual = np.flatnonzero((shares >= RARE) & _may_vary(draws))
        for batch in _batches(usual, width):
            rhat[batch], ess[batch] = rhat_and_ess(draws[..., batch])
        # NaN here means too few draws, or chains that never moved.
        rhat[usual] = np.nan_to_num(rhat[usual], nan=np.inf, posinf=np.inf)
        ess[usual] = np.nan_to_num(ess[usual], nan=0.0)
        rarer = np.minimum(shares, 1 - shares)
        for batch in _batches(np.flatnonzero((rarer > 0) & (rarer < RARE)), width):
            probability_error[batch] = mean_mcse(included[..., batch].astype(float))
        return cls(rhat, ess, probability_error)

    @classmethod
    def of_independent(cls, draws: Floats, included: Bools, size: float) -> "Convergence":
        """The same for draws that are no chains, and count for `size` independent ones."""
        unknown, shares = np.full(draws.shape[-1], np.nan), included.mean(axis=(0, 1))
        is_usual = (shares >= RARE) & _may_vary(draws)
        return cls(unknown, np.where(is_usual, size, np.nan), unknown)

    @classmethod
    def joined(cls, parts: Iterable["Convergence"]) -> "Convergence":
        """The quantities of several, flattened and in order."""
        figures = [
            np.reshape([each.rhat, each.ess, each.probability_error], (3, -1)) for each in parts
        ]
        return cls(*np.hstack([np.empty((3, 0)), *figures]))

    @property
    def shortfall(self) -> Floats:
        """For each quantity, about how many times more draws it needs. At most 1 is enough."""
        needs = [
            (self.rhat - 1) / (MAX_RHAT - 1),
            MIN_ESS / np.maximum(self.ess, 1e-3),
            (self.probability_error / MAX_PROBABILITY_ERROR) ** 2,
        ]
        return np.fmax.reduce(needs, axis=0, initial=0.0)

    @property
    def converged(self) -> bool:
        """Whether every quantity meets its limits."""
        return bool(np.all(self.shortfall <= 1))

    @property
    def complaint(self) -> str:
        """What to say if they have not. Draws without an R-hat are no chains."""
        return f"The {'draws' if np.isnan(self.rhat).all() else 'chains'} have not converged"

    def warn(self, names: Sequence[str], advice: str) -> None:
        """Give a ConvergenceWarning that names the worst quantities, if any falls short."""
        failing = np.argsort(-self.shortfall)[: np.sum(self.shortfall > 1)]
        if not len(failing):
            return
        listed = "; ".join(f"{names[index]} ({self._figures(index)})" for index in failing[:5])
        others = f"; and {len(failing) - 5} more" if len(failing) > 5 else ""
        _warnings.warn(
            f"{self.complaint} for {listed}{others}. The limits are R-hat ≤ "
            f"{MAX_RHAT}, ESS ≥ {MIN_ESS} and an error of {MAX_PROBABILITY_ERROR} in a "
            f"probability. {advice}",
            ConvergenceWarning,
        )

    def _figures(self, index: int) -> str:
        figures = {
            "R-hat {:.3f}": self.rhat[index],
            "ESS {:.0f}": self.ess[index],
            "probability ± {:.3f}": self.probability_error[index],
        }
        return ", ".join(text.format(x) for text, x in figures.items() if not np.isnan(x))


def _may_vary(draws: Floats) -> Bools:
    # A few equal draws, or a lone one, do not show that a quantity is constant.
    return (np.ptp(draws, axis=(0, 1)) > 0) | (draws.shape[1] < FEWEST_DRAWS)


def _batches(indices: Ints, width: int) -> list[Ints]:
    return [indices[first : first + width] for first in range(0, len(indices), width)]
