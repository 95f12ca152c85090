"""Where each parameter stands in the vector that is searched and sampled.

A *position* is β, then the named parameters, and then the unconstrained coordinates of each other
block: first those that all trajectories share, then each trajectory's own in turn. Nothing else
knows this order.

The parameters' coordinates are standardised, so that their prior is about N(0, 1), and the density
holds the ratio of their true prior to that. The search and the samplers can then take them for
further required elements of β, and they count among the `n_beta`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.model.coefficients import Coefficients
from skbsindy.model.distributions import Distribution
from skbsindy.model.transforms import Transform

COEF, PARAMETERS, SIGMA, PROCESS_NOISE, X0 = "coef", "parameters", "sigma", "process_noise", "x0"
# `Coefficients.contributions`, under their released name. Stored because with ties β cannot be
# recovered from Ξ.
CONTRIBUTIONS = "shares"
VARIATION, DEVIATIONS = "variation", "deviations"


@dataclass(frozen=True, eq=False)
class Block:
    """A named array of parameters, with a prior on each element.

    Attributes
    ----------
    name : str
        As in the posterior.
    priors : ndarray of Distribution
        With one axis if the block is shared, and one of trajectories before it if not.
    positive : ndarray of bool
        Where a prior is cut at 0. It broadcasts to the shape of `priors`.
    axis : str
        What the last axis runs over.
    scaled_by : str or None
        The shared block whose elements multiply the scales of these priors, along that axis.
    """

    name: str
    priors: np.ndarray
    positive: np.ndarray
    axis: str = "state"
    scaled_by: str | None = None

    @classmethod
    def of(
        cls,
        name: str,
        priors: Sequence[object] | np.ndarray,
        positive: bool | Sequence[bool],
        axis: str = "state",
    ) -> Self:
        """A block from a list of priors, or from one such list for each trajectory."""
        array = np.array(priors, dtype=object)
        return cls(name, array, np.broadcast_to(positive, array.shape), axis)

    @property
    def shared(self) -> bool:
        """Whether all trajectories have the same values."""
        return self.priors.ndim == 1

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes."""
        return (self.axis,) if self.shared else ("trajectory", self.axis)

    @property
    def elements(self) -> list[tuple[Distribution, bool]]:
        """Each element's prior and whether it is cut at 0, flattened."""
        return list(zip(self.priors.flat, self.positive.ravel().tolist(), strict=True))

    def draw(self, n_draws: int, rng: np.random.Generator) -> Floats:
        """Independent draws from the priors, along a new first axis."""
        columns = [prior.draw(n_draws, rng, positive=cut) for prior, cut in self.elements]
        return np.column_stack(columns).reshape(n_draws, *self.priors.shape)

    def rescaled(self, units: Floats) -> Self:
        """The block of these parameters times `units`."""
        stretched = np.frompyfunc(Distribution.rescaled, 2, 1)(self.priors, units)
        return replace(self, priors=stretched)


def parameters_in(values: Mapping[str, Floats]) -> Floats:
    """The named parameters among a model's variables, with an empty last axis if it has none."""
    return values[PARAMETERS] if PARAMETERS in values else np.empty((*values[COEF].shape[:-2], 0))


class Layout:
    """The map between positions and named arrays of parameters.

    Attributes
    ----------
    blocks : dict of Block
        Those of the nuisance parameters: σ, and q or x0; and any variation with its deviations.
    n_beta, n_shared, size : int
        The lengths of β with the named parameters, of the shared blocks together, and of a
        position.
    slices : dict of slice
        The place of the named parameters, if there are any, and of each block in a position. Where
        trajectories have several blocks of their own, those have arrays of indices.
    transform, parameter_transform : Transform
        Between the blocks' values and their coordinates, and the same for the named parameters.
    centres, widths : ndarray
        Of the latter's coordinates, before they are standardised.
    """

    def __init__(
        self,
        coefficients: Coefficients,
        blocks: Mapping[str, Block],
        resolve_starts: Callable[[Mapping[str, Floats]], Floats],
    ) -> None:
        self.coefficients, self._resolve_starts = coefficients, resolve_starts
        ordered = sorted(
            blocks.values(), key=lambda b: (b.name != PARAMETERS, not b.shared, b.name == X0)
        )
        self.size = coefficients.n_free
        self.slices: dict[str, Any] = {}
        self._shapes = {block.name: block.priors.shape for block in ordered}
        for block in ordered:
            self.slices[block.name] = slice(self.size, self.size + block.priors.size)
            self.size += block.priors.size
        self.blocks = {block.name: block for block in ordered if block.name != PARAMETERS}
        self.n_shared = sum(block.priors.size for block in self.blocks.values() if block.shared)
        if len(own := [block for block in ordered if not block.shared]) > 1:
            first, widths = self.slices[own[0].name].start, [e.priors.shape[1] for e in own]
            places = np.arange(first, self.size).reshape(-1, sum(widths))
            for block, part in zip(own, np.hsplit(places, np.cumsum(widths)), strict=False):
                self.slices[block.name] = part.ravel()
        priors, cuts = (
            self.joined({name: getattr(block, field) for name, block in self.blocks.items()})
            for field in ("priors", "positive")
        )
        self.transform = Transform(list(zip(priors, cuts.tolist(), strict=True)))
        named = blocks[PARAMETERS].elements if PARAMETERS in blocks else []
        self.parameter_transform = transform = Transform(named)
        self.centres, self.widths = transform.prior_centre, transform.prior_precision**-0.5
        self.n_beta = coefficients.n_free + len(named)

    @property
    def named(self) -> slice:
        """The place of the named parameters, which may be empty."""
        return slice(self.coefficients.n_free, self.n_beta)

    @property
    def positive(self) -> Bools:
        """Which of the first `n_beta` elements are never negative."""
        return np.isin(np.arange(self.n_beta), self.coefficients.positive)

    @property
    def noise_levels(self) -> slice:
        """The place of σ and any q, whose coordinates are about their logarithms."""
        end = self.slices[VARIATION].start if VARIATION in self.slices else None
        return slice(self.n_beta, end or self.n_beta + self.n_shared)

    def joined(self, by_block: Mapping[str, Any], leading: tuple[int, ...] = ()) -> np.ndarray:
        """Arrays in the shapes of the blocks, laid out as the end of a position."""
        shared: list[np.ndarray] = []
        own: list[np.ndarray] = []
        for name, block in self.blocks.items():
            part = np.reshape(by_block[name], (*leading, *block.priors.shape))
            (shared if block.shared else own).append(part)
        if own:
            shared.append(np.concatenate(own, axis=-1).reshape(*leading, -1))
        return np.concatenate(shared, axis=-1)

    def position(self, beta: Floats, values: Mapping[str, Floats]) -> Floats:
        """Assemble positions from (..., n_beta) values of β and the blocks' values by name."""
        free = self.transform.free(self.joined(values, beta.shape[:-1]))
        return np.concatenate([beta, free], axis=-1)

    def position_of(self, values: Mapping[str, Floats]) -> Floats:
        """The inverse of `values`."""
        named = self.coordinates(parameters_in(values))
        return self.position(np.concatenate([self.beta_of(values), named], -1), values)

    def beta_of(self, values: Mapping[str, Floats]) -> Floats:
        """β alone, without the named parameters."""
        if CONTRIBUTIONS in values:
            return self.coefficients.beta_of_contributions(
                values[CONTRIBUTIONS], parameters_in(values)
            )
        return self.coefficients.beta(values[COEF], parameters_in(values))

    def coordinates(self, parameters: Floats) -> Floats:
        """The standardised coordinates of the named parameters."""
        return (self.parameter_transform.free(parameters) - self.centres) / self.widths

    def parameters(self, position: Floats) -> Floats:
        """The named parameters at positions, or at their first `n_beta` elements."""
        free = self.centres + self.widths * position[..., self.named]
        return self.parameter_transform.values(free)

    def values(self, position: Floats) -> dict[str, Floats]:
        """All of Ξ as "coef", each block, and any `CONTRIBUTIONS`, at (..., size) positions."""
        values = self.draws(position)
        return values | {COEF: self.coefficients.packing.unpack(values[COEF])}

    def draws(self, position: Floats) -> dict[str, Floats]:
        """The same as a posterior keeps them: with Ξ packed, unless trajectories differ."""
        constrained, parameters = np.array(position), self.parameters(position)
        constrained[..., self.named] = parameters
        constrained[..., self.n_beta :] = self.transform.values(position[..., self.n_beta :])
        beta = position[..., : self.named.start]
        make = self.coefficients.matrix if VARIATION in self.blocks else self.coefficients.packed
        values = {COEF: make(beta, parameters)} | self.split(constrained)
        if self.coefficients.is_tied:
            values[CONTRIBUTIONS] = self.coefficients.contributions(beta, parameters)
        if X0 in values:
            values[X0] = self._resolve_starts(values)
        return values

    def split(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Cut the blocks out of anything that is laid out like a position."""
        leading = vector.shape[:-1]
        return {
            name: np.ascontiguousarray(vector[..., self.slices[name]]).reshape(*leading, *shape)
            for name, shape in self._shapes.items()
        }
