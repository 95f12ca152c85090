"""Control inputs as piecewise cubics, and their construction from samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from skbsindy._typing import Floats, Ints

INTERPOLATIONS = ("linear", "hold", "cubic")


@dataclass(frozen=True, eq=False)
class InputSignal:
    """Control inputs as a piecewise cubic in clock time, which may jump at its knots.

    Attributes
    ----------
    knots : ndarray of shape (m + 1,)
        Strictly increasing.
    coefficients : ndarray of shape (m, 4, n_inputs)
        On piece i, ``u = sum(coefficients[i, p] * (t - knots[i])**p for p in range(4))``.
    """

    knots: Floats
    coefficients: Floats

    @property
    def is_constant(self) -> bool:
        """Whether no input ever changes."""
        levels = self.coefficients[:, 0]
        return not (self.coefficients[:, 1:].any() or np.any(levels != levels[:1]))

    def __call__(self, t: Any) -> Floats:
        """The inputs at clock times `t`, shaped (n, n_inputs); at a jump, the value after it."""
        t = np.array(t, dtype=np.float64, ndmin=1)
        self._check_covers(t)
        return self._expand_at(t)[:, 0].copy()

    def refined(self, times: Any) -> "InputSignal":
        """The same function over the span of `times`, with a knot at each of them too."""
        times = np.unique(np.asarray(times, dtype=np.float64))
        self._check_covers(times)
        knots = np.union1d(times, self.knots[(self.knots > times[0]) & (self.knots < times[-1])])
        return InputSignal(knots, self._expand_at(knots[:-1]))

    def delayed(self, column: int, lag: float) -> "InputSignal":
        """The signal with one input later by `lag`, and level until it begins."""
        first, last = self.knots[[0, -1]]
        knots = np.union1d(self.knots, self.knots[self.knots + lag < last] + lag)
        coefficients = self._expand_at(knots[:-1])
        # A piece is found by its middle, since adding and subtracting the lag may round.
        middles, halves = (knots[:-1] + knots[1:]) / 2 - lag, np.diff(knots) / 2
        earlier = self._expand_at(middles - halves, np.searchsorted(self.knots[1:-1], middles))
        earlier[middles < first] = np.pad(self.coefficients[0, :1], ((0, 3), (0, 0)))
        coefficients[..., column] = earlier[..., column]
        return InputSignal(knots, coefficients)

    def held(self) -> "InputSignal":
        """The signal that keeps its value at each knot until the next."""
        return InputSignal(self.knots, self.coefficients * np.array([[1], [0], [0], [0]]))

    def _expand_at(self, t: Floats, piece: Ints | None = None) -> Floats:
        """The Taylor coefficients about each time, shaped (n, 4, n_inputs)."""
        if len(t) and not len(self.coefficients):
            raise ValueError("An input signal that spans no time has no values.")
        if piece is None:
            piece = np.searchsorted(self.knots[1:-1], t, side="right")
        h = (t - self.knots[piece])[:, None]
        a, b, c, d = self.coefficients[piece].transpose(1, 0, 2)
        return np.stack(
            [a + h * (b + h * (c + h * d)), b + h * (2 * c + 3 * h * d), c + 3 * h * d, d], axis=1
        )

    def _check_covers(self, t: Floats) -> None:
        start, end = self.knots[0], self.knots[-1]
        # 3 * 0.1 is not past 0.3.
        slack = 1e-12 * (end - start) + 4 * np.spacing(max(abs(start), abs(end)))
        if not np.all((t >= start - slack) & (t <= end + slack)):
            raise ValueError(
                f"u is known from t = {start:.12g} to {end:.12g}, but is needed from "
                f"{t.min():.12g} to {t.max():.12g}. Pass u as a function of time, or as samples "
                "that cover that span."
            )


def interpolate(t: Floats, samples: Floats, interpolation: str) -> InputSignal:
    """The signal through `samples` (n, n_inputs) at the strictly increasing times `t`.

    NaN cells are bridged, and a column is level before its first sample and after its last.
    """
    # A held last sample, like a lone one, needs a piece of its own to be the value at its time.
    closed = interpolation == "hold" or len(t) == 1
    knots = np.append(t, np.nextafter(t[-1], np.inf)) if closed else t.copy()
    starts = knots[:-1]
    coefficients = np.zeros((len(starts), 4, samples.shape[1]))
    for j, column in enumerate(samples.T):
        known = ~np.isnan(column)
        times, values = t[known], column[known]
        coefficients[:, 0, j] = np.where(starts < times[0], values[0], values[-1])
        if len(times) > 1:
            inside = (starts >= times[0]) & (starts < times[-1])
            own = InputSignal(times, _pieces(times, values, interpolation)[:, :, None])
            coefficients[inside, :, j] = own._expand_at(starts[inside])[:, :, 0]
    return InputSignal(knots, coefficients)


def _pieces(t: Floats, values: Floats, interpolation: str) -> Floats:
    if interpolation == "cubic":
        # On a span of one, since the spline's equations are ill-conditioned in extreme units.
        span = t[-1] - t[0]
        return CubicSpline((t - t[0]) / span, values).c[::-1].T / span ** np.arange(4)
    pieces = np.zeros((len(t) - 1, 4))
    pieces[:, 0] = values[:-1]
    if interpolation == "linear":
        pieces[:, 1] = np.diff(values) / np.diff(t)
    return pieces
