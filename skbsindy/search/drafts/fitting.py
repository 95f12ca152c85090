"""Equations fitted without compiling them, by Gauss–Newton steps on their `collocation`.

A step solves the regression for the coefficients and the constants, and moves the path to the
smoothed one. It multiplies the variances of the noise and of the process noise by the ratio of
their squared scores to the variances of those (MacKay, Neural Computation 4:415, 1992).
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from skbsindy._budget import Budget
from skbsindy._typing import Bools, Floats
from skbsindy.likelihoods import FILTER
from skbsindy.model import PROCESS_NOISE
from skbsindy.model.coefficients import TermSizes, squared_size
from skbsindy.model.extension import Slot
from skbsindy.model.sizes import TERM_TO_DERIVATIVE
from skbsindy.priors.supports import WIDENING, WIDENING_COST, rescaling_gain
from skbsindy.search.drafts.collocation import Mesh, Steps
from skbsindy.search.drafts.draft import Draft, Entry, Member, log_prior_of_widths, values_at
from skbsindy.search.drafts.kalman import Kalman

_MOST_ITERATIONS, _SETTLED_GAIN = 16, 0.1
# The first step of a constant's standardised coordinate is no longer, and each later one is less.
_TRUST, _TRUST_DECAY = 0.6, 0.85
# Of a column's spread, and of the rough q. Below these, the errors of collocation would show.
_LEAST_SIGMA, _LEAST_DRIFT = 2e-3, 1e-3
_NUDGE = 1e-6
# The nominal cost of an iteration: itself, and for each interval and each state.
_ITERATION_SECONDS, _INTERVAL_SECONDS = 1.5e-3, 4e-6


class Regression(NamedTuple):
    """A draft's. The columns are what is left at 0, changes in the coordinates, and the members."""

    steps: Steps
    kalman: Kalman
    innovations: Floats  # (value, column). The residuals are these times [1, *unknowns]
    predicted: Floats  # (interval, state, column)
    fields: Floats  # (interval, stage, state, column)
    drift: Floats  # (interval, state) variances

    def solve(
        self, centres: Floats, variances: Floats, n_trusted: int, trust: float
    ) -> tuple[Floats, Floats, float]:
        """The unknowns, their variances and the log evidence, under independent normal priors.

        The first `n_trusted` unknowns are scaled down until none is beyond `trust`.
        """
        left, design, n = self.innovations[:, 0], self.innovations[:, 1:], n_trusted
        precision = design.T @ design + np.diag(1 / variances)
        right_side = centres / variances - design.T @ left
        unknowns = np.linalg.solve(precision, right_side)
        if (longest := np.abs(unknowns[:n]).max(initial=0.0)) > trust:
            unknowns[:n] *= trust / longest
            rest = right_side[n:] - precision[n:, :n] @ unknowns[:n]
            unknowns[n:] = np.linalg.solve(precision[n:, n:], rest)

        residuals, precisions = left + design @ unknowns, self.kalman.precisions
        squares = residuals @ residuals + (unknowns - centres) ** 2 @ (1 / variances)
        volume = np.log(precisions[precisions != 0]).sum() - np.log(variances).sum()
        volume -= np.linalg.slogdet(precision)[1]
        return unknowns, np.linalg.inv(precision).diagonal(), (volume - squares) / 2


class Drafter:
    """Fits drafts on one mesh."""

    def __init__(self, mesh: Mesh, budget: Budget, *, widens: bool) -> None:
        self.mesh, self.budget, self.widens = mesh, budget, widens
        self.problem = problem = mesh.problem
        self.layout, self.directions = FILTER.layout(problem), problem.coefficients.directions
        self.prior = problem.support_prior(drifting=False)
        self.sizing_rows = TermSizes.rows_of(problem.rough_paths, problem.n_states)
        spreads = problem.rough_paths[:, : problem.n_states].std(axis=0)
        self._natural_sizes = TERM_TO_DERIVATIVE * spreads / problem.sizes.time_scale
        self._rough_q = FILTER.rough_values(problem)[PROCESS_NOISE]

    def with_budget(self, budget: Budget) -> Self:
        """The same for another stage."""
        other = copy(self)
        other.budget = budget
        return other

    def fit(self, draft: Draft, to_beat: float = -np.inf) -> Draft | None:
        """The draft at its mode, or as far as it got once `to_beat` was out of reach, or None."""
        draft, earlier = self._with_noise(draft, draft.sigma, draft.q), -np.inf
        for iteration in range(_MOST_ITERATIONS):
            try:
                draft = self._step(draft, _TRUST * _TRUST_DECAY**iteration)
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(draft.log_evidence + draft.path.sum()):
                return None
            change, lower = abs(draft.log_evidence - earlier), min(draft.log_evidence, earlier)
            if change < _SETTLED_GAIN or draft.log_evidence + 10 * change < to_beat:
                return draft
            earlier = draft.log_evidence
        return replace(draft, log_evidence=lower)

    def blurs(self, draft: Draft) -> Floats:
        """Each state's median standard deviation along a draft's path, or 0 if that fails."""
        try:
            kalman = self.regression(self._with_noise(draft, draft.sigma, draft.q)).kalman
        except np.linalg.LinAlgError:
            return np.zeros(self.problem.n_states)
        variances = np.median(kalman.covariances.diagonal(axis1=1, axis2=2), axis=0)
        return np.nan_to_num(np.sqrt(variances), posinf=0.0)

    def direction(self, member: Member) -> Floats:
        """How a member's values enter each equation, at a coefficient of 1."""
        return self.along(member.slot) if isinstance(member, Entry) else self.directions[member]

    def along(self, slot: Slot) -> Floats:
        """The same for any form of size 1 in a slot."""
        enters = np.flatnonzero(slot.weights)
        return np.exp(np.log(self._natural_sizes[enters]).mean()) * np.array(slot.weights)

    def absorbed(self, entry: Entry) -> list[int]:
        """The selectable elements of β that an entry's offset makes needless."""
        form, coefficients = entry.form, self.problem.coefficients
        if not form.shape.has_offset:
            return []
        same = (form.multiplier * entry.slot.factor).as_coeff_Mul()[1]
        is_same = np.array([e.as_coeff_Mul()[1] == same for e in self.problem.terms.expressions])
        is_in_slot = np.all((self.directions != 0) == (self.along(entry.slot) != 0), axis=1)
        is_absorbed = is_same[coefficients.own_terms] & is_in_slot
        return np.flatnonzero(is_absorbed[: coefficients.n_selectable]).tolist()

    def parameters(self, named: Floats) -> Floats:
        """The problem's parameters at their standardised coordinates."""
        layout = self.layout
        if not named.size:
            return named
        return layout.parameter_transform.values(layout.centres + layout.widths * named)

    def rows(self, draft: Draft) -> Floats:
        """All variables at the stages of a draft's path."""
        rows = self.mesh.rows.copy()
        rows[..., : self.problem.n_states] = draft.path
        rows[..., self.problem.variables.counts.parameters] = self.parameters(draft.named)
        return rows

    def size(self, entry: Entry, coordinates: Floats) -> Floats:
        """That of an entry's values, for (..., constant) coordinates. It divides them."""
        values = values_at(entry, self.sizing_rows, coordinates[..., None, :])
        return np.sqrt(squared_size(values.var(axis=-1), values.mean(axis=-1)))

    def regression(self, draft: Draft, members: Sequence[Member] | None = None) -> Regression:
        """That about a draft, on its members or on these, which must begin with its own."""
        mesh, d = self.mesh, self.problem.n_states
        self.budget.spend(_ITERATION_SECONDS + _INTERVAL_SECONDS * len(mesh.lengths) * d)
        rows, state_steps = self._nudged_rows(draft)
        by_state, fields = self._linearised_field(draft, rows, members or list(draft.beta))
        steps = Steps.about(mesh, draft.path, by_state / state_steps[:, :, None])

        predictions = mesh.predictions(rows[:, :, -1])
        changes = np.moveaxis(predictions[1:] - predictions[0], 0, -1)
        targets = np.dstack([mesh.values - predictions[0], -changes[..., d:] / _NUDGE])
        drift = (draft.q * mesh.stretches(draft.path[:, 1])) ** 2 * mesh.lengths[:, None]
        kalman = steps.filter(mesh, changes[..., :d] / state_steps[:, -1:], drift, draft.sigma)
        forcing = steps.by_field[:, 1] @ fields.reshape(len(fields), 3 * d, -1)
        forcing[..., 0] += steps.defects[:, 1]
        innovations = kalman.whiten(forcing, np.ascontiguousarray(targets))
        return Regression(steps, kalman, innovations, forcing, fields, drift)

    def log_prior(self, members: Sequence[Member]) -> float:
        """The log probability of just these members, as the extended problem will have it."""
        rarities = [each.form.rarity for each in members if isinstance(each, Entry)]
        prior = replace(self.prior, complexities=np.append(rarities, self.prior.complexities))
        return float(
            prior.log_probability(np.append(np.ones(len(rarities), bool), self.support(members)))
        )

    def support(self, members: Sequence[Member]) -> Bools:
        """Which of the selectable elements of β are among these members."""
        elements = [each for each in members if not isinstance(each, Entry)]
        return np.isin(np.arange(self.problem.coefficients.n_selectable), elements)

    def _nudged_rows(self, draft: Draft) -> tuple[Floats, Floats]:
        """The rows as they are, and with each state and then each parameter nudged.

        The states' nudges are returned too. Those of the parameters' coordinates are `_NUDGE`.
        """
        problem, d = self.problem, self.problem.n_states
        nudges = np.eye(1 + d + len(draft.named))[:, 1:]
        rows = np.stack([self.rows(draft)] * len(nudges))
        state_steps = _NUDGE * problem.sizes.spread * self.mesh.stretches(draft.path)
        rows[..., :d] += nudges[:, None, None, :d] * state_steps
        parameters = self.parameters(draft.named + _NUDGE * nudges[:, d:])
        rows[..., problem.variables.counts.parameters] = parameters[:, None, None]
        return rows, state_steps

    def _linearised_field(
        self, draft: Draft, rows: Floats, members: Sequence[Member]
    ) -> tuple[Floats, Floats]:
        """The changes of the field at the states' nudges, and the `fields` of a `Regression`."""
        d, n_present = self.problem.n_states, len(draft.beta)
        known, values = self._library_values(rows, members)
        directions = np.reshape([self.direction(each) for each in members], (-1, d))
        pushes = np.array([*draft.beta.values()])[:, None] * directions[:n_present]
        by_constant = {
            e: np.zeros((*draft.path.shape, len(z))) for e, z in draft.coordinates.items()
        }
        for entry in draft.entries:
            index, own = members.index(entry), draft.coordinates[entry.constants]
            nudged = own + _NUDGE * np.eye(1 + len(own))[:, 1:]
            sizes = self.size(entry, nudged)
            values[..., index] = values_at(entry, rows, own) / sizes[0]
            others = values_at(entry, rows[0, :, :, None], nudged[1:]) / sizes[1:]
            slopes = (others - values[0, :, :, index, None]) / _NUDGE
            by_constant[entry.constants] += pushes[index, :, None] * slopes[:, :, None]
        whole = known + values[..., :n_present] @ pushes
        by_state, by_named = np.split(np.moveaxis(whole[1:] - whole[0], 0, -1), [d], axis=-1)
        by_member = values[0, :, :, None] * directions.T
        columns = known[0, ..., None], by_named / _NUDGE, *by_constant.values(), by_member
        return by_state, np.concatenate(columns, axis=-1)

    def _library_values(self, rows: Floats, members: Sequence[Member]) -> tuple[Floats, Floats]:
        """The known part of the field, and the members' values with a gap for each entry."""
        coefficients, terms = self.problem.coefficients, self.problem.terms.evaluate(rows)
        fixed = coefficients.fixed.any(axis=0)
        known = terms[..., fixed] @ coefficients.fixed[:, fixed].T
        if coefficients.term_sizes:
            parameters = rows[:, 0, 0, self.problem.variables.counts.parameters]
            terms = terms / coefficients.term_sizes(parameters)[:, None, None]
        own = [0 if isinstance(e, Entry) else coefficients.own_terms[e] for e in members]
        return known, terms[..., own]

    def _step(self, draft: Draft, trust: float) -> Draft:
        """The unknowns are the changes of the coordinates, and then the coefficients."""
        members, system = list(draft.beta), self.regression(draft)
        coordinates = np.concatenate([draft.named, *draft.coordinates.values()])
        n, is_selectable = len(coordinates), self._selectable(members)
        widths = np.array([draft.widths.get(each, 1.0) for each in members])
        slabs = np.where(is_selectable, self.prior.slab_variance, 1.0) * widths**2
        prior = np.append(-coordinates, np.zeros(len(slabs))), np.append(np.ones(n), slabs)
        unknowns, variances, log_evidence = system.solve(*prior, n, trust)

        in_widths = unknowns[n:] / widths, variances[n:] / widths**2
        weak = self.prior.weak_factors(*(each[is_selectable] for each in in_widths))
        log_evidence += np.logaddexp.reduce(self.prior.weigh_shares(weak)[1])
        log_evidence += self.log_prior(members) + log_prior_of_widths(widths)
        if self.widens and members:
            widths = _rewidened(widths, *in_widths)

        cuts = np.cumsum([len(draft.named), *map(len, draft.coordinates.values())])[:-1]
        named, *constants = np.split(coordinates + unknowns[:n], cuts)
        return replace(
            self._smoothed(draft, system, np.append(1.0, unknowns)),
            beta=dict(zip(members, unknowns[n:].tolist(), strict=True)),
            named=named,
            coordinates=dict(zip(draft.coordinates, constants, strict=True)),
            widths={e: float(width) for e, width in zip(members, widths, strict=True) if width > 1},
            log_evidence=float(log_evidence),
        )

    def _selectable(self, members: Sequence[Member]) -> Bools:
        n_selectable = self.problem.coefficients.n_selectable
        return np.array([isinstance(e, Entry) or e < n_selectable for e in members], bool)

    def _smoothed(self, draft: Draft, system: Regression, solution: Floats) -> Draft:
        """The draft with the path and the noise levels that a solution of its regression gives."""
        mesh, kalman = self.mesh, system.kalman
        of_drift, of_noise = kalman.smooth(system.innovations @ solution)
        ends = system.predicted @ solution + (kalman.covariances @ of_drift[0, ..., None])[..., 0]
        deviations = system.steps.deviations(mesh, system.fields @ solution, ends)
        # On the links' scales, so that a positive state stays so.
        spread, path = self.problem.sizes.spread, np.empty_like(draft.path)
        moves = np.clip(deviations / mesh.stretches(draft.path), -spread, spread)
        for state, link in enumerate(self.problem.links):
            path[..., state] = link.inverse(
                link.forward(draft.path[..., state]) + moves[..., state]
            )

        sigma = draft.sigma * _variance_factors(of_noise, 1.0) ** 0.5
        factors = _variance_factors(of_drift, system.drift)
        q = draft.q * np.minimum(factors, factors**0.5)  # towards 0 the root would take many steps
        return self._with_noise(replace(draft, path=path), sigma, q)

    def _with_noise(self, draft: Draft, sigma: Floats, q: Floats) -> Draft:
        sigma = np.maximum(sigma, _LEAST_SIGMA * self.problem.largest_sigma)
        return replace(
            draft, sigma=sigma, q=np.clip(q, _LEAST_DRIFT * self._rough_q, self._rough_q)
        )


def _variance_factors(moments: Floats, weights: Floats | float) -> Floats:
    """By column, from the stacked scores and their variances."""
    ratios = np.sum(weights * moments[0] ** 2, axis=0) / np.sum(weights * moments[1], axis=0)
    return np.nan_to_num(ratios, nan=1.0)


def _rewidened(widths: Floats, means: Floats, variances: Floats) -> Floats:
    """The widths with the one change that gains most, if any does. Moments are in those widths."""
    wider = rescaling_gain(means, variances, WIDENING) - WIDENING_COST
    narrower = rescaling_gain(means, variances, 1 / WIDENING) + WIDENING_COST
    gains, changed = np.array([wider, np.where(widths > 1, narrower, 0)]), widths.copy()
    is_narrower, index = np.unravel_index(gains.argmax(), gains.shape)
    if gains.max() > 0:
        changed[index] = widths[index] / WIDENING if is_narrower else widths[index] * WIDENING
    return changed
