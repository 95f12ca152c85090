"""What the sampler's moves share: a chain's state and the frozen metric."""

from typing import NamedTuple

from skbsindy.compilation import (
    Cube,
    Indices,
    Matrix,
    Vector,
    indirect,
    inlined,
    kernel,
    loader,
    subroutine,
)
from skbsindy.compilation.linalg import copy
from skbsindy.dynamics import OUT_OF_STEPS
from skbsindy.likelihoods.density import Target, log_density_at
from skbsindy.likelihoods.geometry import Bend
from skbsindy.priors import Mixture

LOG_DENSITY, WORK = range(2)  # the slots of `Chain.scalars`
_DENSITY, _EVALUATE, TARGET = range(3)  # and of `Chain.addresses`
_OVERHEAD_STEPS = 20  # what the sampler itself spends on each gradient


class Chain(NamedTuple):
    """One chain. β_j ~ N(0, variances[j]), so a variance of 0 pins β_j at 0."""

    addresses: Indices  # of `log_density`, of `evaluate_target`, and of the target during a run
    mixture: Mixture  # its variances are the first of `variances`
    variances: Vector
    position: Vector
    gradient: Vector  # of the density, which leaves out the prior on β
    scalars: Vector


class Metric(NamedTuple):
    """The shape of the posterior, as the warm-up saw it. See `Curvature` and `Bend`."""

    precision: Matrix
    shear: Matrix
    nuisance_roots: Cube
    bend: Bend
    partners: Matrix  # cumulative probabilities of the coefficient that each one may swap with


_load_target = loader(Target)


@kernel
def evaluate_target(chain: Chain, position: Vector, gradient: Vector) -> float:
    """The body of `evaluate`: the one place that handles the target, which is large."""
    target = _load_target(chain.addresses[TARGET])
    solver = target.work.solver
    solver.failure[0] = 0
    log_density = log_density_at(chain.addresses[_DENSITY], target, position, gradient)
    # A solve that runs out of steps has no adjoint to pay for.
    n_steps = solver.budget // 2 if solver.failure[0] == OUT_OF_STEPS else solver.first_record[-1]
    chain.scalars[WORK] += n_steps + _OVERHEAD_STEPS
    return log_density


@indirect
def _call_evaluate(address: int, chain: Chain, position: Vector, gradient: Vector) -> float:
    raise NotImplementedError


@inlined
def evaluate(chain: Chain, position: Vector, gradient: Vector) -> float:
    """The log density at a position, without the prior on β."""
    return _call_evaluate(chain.addresses[_EVALUATE], chain, position, gradient)


@inlined
def move_to(chain: Chain, position: Vector, gradient: Vector, log_density: float) -> None:
    """Accept a position."""
    copy(position, chain.position)
    copy(gradient, chain.gradient)
    chain.scalars[LOG_DENSITY] = log_density


@inlined
def shift(position: Vector, shear: Matrix, index: int, change: float) -> None:
    """Change one coefficient, and let the nuisance parameters follow."""
    position[index] += change
    for row in range(len(shear)):
        position[shear.shape[1] + row] += shear[row, index] * change


@inlined
def sheared_slope(gradient: Vector, shear: Matrix, index: int) -> float:
    """The derivative along the direction of `shift`."""
    slope = gradient[index]
    for row in range(len(shear)):
        slope += shear[row, index] * gradient[shear.shape[1] + row]
    return slope


@subroutine
def pick(cumulative: Vector, uniform: float) -> int:
    """The index that a uniform number selects from cumulative probabilities."""
    index = 0
    while index < len(cumulative) - 1 and cumulative[index] < uniform:
        index += 1
    return index
