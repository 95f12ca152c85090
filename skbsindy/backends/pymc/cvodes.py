"""CVODES through sunode: an implicit solver, with gradients by forward sensitivities.

sunode's own PyTensor wrapper is not used. It cannot be pickled, and it has no inputs that change
from one piece of time to the next.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from sunode import SympyProblem
from sunode.basic import ffi, lib
from sunode.solver import Solver, SolverError

from skbsindy._typing import Floats, Ints
from skbsindy.backends.pymc.solvers import ODESolver
from skbsindy.libraries import Counts, variable
from skbsindy.libraries.expressions import Maximum, Minimum, Step
from skbsindy.likelihoods import SHOOTING

# A tolerance is chosen for the Dormand–Prince pair, and BDF makes far more error at the same one.
_TOLERANCE_SHARE, _TIGHTEST, _LOOSEST = 1e-3, 1e-12, 1e-8
# CVODES returns after 500 steps, and is sent on this many times for each row.
_RETRIES = 40
# Added under a root, whose slope at 0 would be 0/0 or 0 · log 0, and would end the solve.
_TINY = 1e-100


class CvodesSolver(ODESolver):
    """BDF with a dense Newton iteration."""

    def solve(self, parameters: Floats, x0: Floats) -> Floats:
        """Integrate without sensitivities."""
        solved = self._integrate(self._state_solver, parameters, x0, n_sensitivities=0)
        return np.full(self.shape, np.inf) if solved is None else solved[0]

    def solve_adjoint(
        self, parameters: Floats, x0: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The gradients of the weighted sum of the states."""
        solved, gradient, n_used = None, np.zeros(parameters.shape), len(self._used)
        if np.isfinite(weights).all():
            solved = self._integrate(self._sensitivity_solver, parameters, x0, len(self._units))
        if solved is None:
            return gradient, np.zeros(x0.shape)
        by_row = np.einsum("rps,rs->rp", solved[1], weights) / self._units
        by_x0 = np.add.reduceat(by_row[:, n_used:], self.problem.schedule.first_row[:-1])
        gradient[self._used] = by_row[:, :n_used].sum(axis=0)
        return gradient, np.ascontiguousarray(by_x0)

    def _integrate(
        self, solver: Solver, parameters: Floats, x0: Floats, n_sensitivities: int
    ) -> tuple[Floats, Floats] | None:
        """The states, and their derivatives (row, parameter, state) if any are asked for."""
        n_states, first_rows = self.problem.n_states, self.problem.schedule.first_row
        units, state_units = np.split(self._units, [len(self._used)])
        values = {"scaled": parameters[self._used] / units, "units": units, "start": 0, "zero": 0}
        seed = np.eye(len(self._units), n_states, -len(units))[:n_sensitivities] * state_units
        state_rows, sensitivity_rows = [], []
        with self._lock:
            for start, (first, end) in zip(x0, pairwise(first_rows), strict=True):
                states, sensitivities = [start], [seed]
                for times, cubics in self._stretches(first, end):
                    solver.set_params_dict(values | {"cubics": cubics})
                    path = np.empty((len(times), n_states))
                    slopes = np.empty((len(times), *seed.shape))
                    try:
                        solver.solve(
                            0.0, times, states[-1], path,
                            sens0=sensitivities[-1], sens_out=slopes, max_retries=_RETRIES,
                        )  # fmt: skip
                    except SolverError:
                        return None
                    states.extend(path)
                    sensitivities.extend(slopes)
                ends = self.problem.schedule.first_piece[first : end + 1]
                state_rows.append(np.array(states)[ends[1:] - ends[0]])
                sensitivity_rows.append(np.array(sensitivities)[ends[1:] - ends[0]])
        solution = np.vstack(state_rows)
        bound = self.problem.resolution().bound
        floor = np.where(self.positive, 0, -bound)
        within = np.all((floor < solution) & (solution < bound))
        return (solution, np.vstack(sensitivity_rows)) if within else None

    def _stretches(self, first_row: int, end_row: int) -> Iterator[tuple[Floats, Floats]]:
        """The ends of the pieces that need no restart, and the cubics of inputs and time there."""
        schedule = self.problem.schedule
        pieces = schedule.pieces[schedule.first_piece[first_row] : schedule.first_piece[end_row]]
        if self.problem.variables.counts.driven:
            yield from ((piece[:1], piece[1:]) for piece in pieces)
        else:
            yield np.cumsum(pieces[:, 0]), np.zeros(4)

    @cached_property
    def _used(self) -> Ints:
        """The places of the parameters that the equations read. Each costs a sensitivity."""
        dynamics = self.problem.dynamics
        named = np.array(dynamics.state_field.named, np.int64)
        return np.append(dynamics.slots[:, dynamics.n_unused :], named)

    @cached_property
    def _units(self) -> Floats:
        """Units for the used parameters and the starts, so that one tolerance suits all slopes."""
        problem, layout = self.problem, SHOOTING.layout(self.problem)
        term_sizes = np.abs(problem.terms.evaluate(problem.rough_paths)).max(axis=0)
        rates = problem.sizes.magnitude / problem.sizes.time_scale
        natural = np.outer(rates, 1 / np.where(term_sizes > 0, term_sizes, 1.0))
        rough, transform = problem.rough_parameters, layout.parameter_transform
        named = np.maximum(np.abs(rough), transform.slopes(transform.free(rough)) * layout.widths)
        units = problem.dynamics.parameters(natural, named)
        return np.append(units[self._used], problem.sizes.magnitude)

    @cached_property
    def _state_solver(self) -> Solver:
        return self._new_solver(None)

    @cached_property
    def _sensitivity_solver(self) -> Solver:
        return self._new_solver("simultaneous")

    def _new_solver(self, sens_mode: str | None) -> Solver:
        problem, sizes = self.problem, self.problem.sizes
        relative = float(np.clip(_TOLERANCE_SHARE * self.solver.tolerance, _TIGHTEST, _LOOSEST))
        # Under proportional noise a state's smallest values count as much as its largest.
        least = np.abs(problem.rough_paths[:, : problem.n_states]).min(axis=0)
        stretches = [link.stretch(x) for link, x in zip(problem.links, least, strict=True)]
        absolute = relative * sizes.spread * stretches
        expressions = problem.terms.expressions[problem.dynamics.n_unused :]
        equations = _equations(expressions, problem.variables.counts)
        solver = Solver(equations, abstol=absolute, reltol=relative, sens_mode=sens_mode)
        # A sampler meets many equations with no solution, and CVODES would print about each.
        lib.CVodeSetErrFile(solver._ode, ffi.NULL)
        return solver


@lru_cache(maxsize=8)
def _equations(expressions: tuple[sympy.Expr, ...], counts: Counts) -> SympyProblem:
    n_states, n_channels = counts.n_states, len(counts.driven)
    n_coefficients = n_states * len(expressions)

    def slopes(time: sympy.Symbol, state: Any, parameters: Any) -> dict[str, np.ndarray]:
        cubics = parameters.cubics.reshape(4, -1)[:, :n_channels]
        driven = np.array([time**power for power in range(4)]) @ cubics
        coef, named = np.split(parameters.scaled * parameters.units, [n_coefficients])
        # sunode declares its states positive, and sympy would then take |x| for x.
        values = [*(state.x + parameters.zero), *named, *driven]
        symbols = map(variable, counts.differentiable + counts.driven)
        variables = dict(zip(symbols, values, strict=True))
        terms = np.array([_off_zero(term).xreplace(variables) for term in expressions])
        return {"x": coef.reshape(n_states, -1) @ terms}

    # sunode has one sensitivity for each parameter, so the starts are parameters that go unused.
    shapes = {
        "scaled": (n_coefficients + counts.n_parameters,),
        "start": (n_states,),
        "zero": (),
        "units": (n_coefficients + counts.n_parameters,),
        "cubics": (4 * max(1, n_channels),),
    }
    differentiated = [("scaled",), ("start",)]
    return SympyProblem(shapes, {"x": (n_states,)}, slopes, differentiated, simplify=_printable)


def _off_zero(term: sympy.Expr) -> sympy.Expr:
    """The term with `_TINY` added to the base of each power that is not a whole one."""
    return term.replace(
        lambda part: part.is_Pow and not part.exp.is_Integer,
        lambda power: (power.base + _TINY) ** power.exp,
    )


def _printable(expression: Any) -> sympy.Expr:
    """The expression in the functions that sunode can print."""
    return (
        sympy.sympify(expression)
        .replace(sympy.DiracDelta, lambda *_: 0)  # the slope of sign(x), wherever it has one
        .replace(Minimum, lambda first, second: -Maximum(-first, -second))
        .replace(Maximum, lambda a, b: Step(a - b) * a + (1 - Step(a - b)) * b)
        .replace(Step, lambda x: sympy.sign(x) * (1 + sympy.sign(x)) / 2)
    )
