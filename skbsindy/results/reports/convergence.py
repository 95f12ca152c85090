"""Telling the user, in the names of their terms, how far the draws can be trusted."""

from skbsindy import _warnings
from skbsindy.exceptions import ConvergenceWarning
from skbsindy.model import COEF, PARAMETERS, SIGMA, Problem
from skbsindy.posterior import Posterior
from skbsindy.posterior.posterior import EFFICIENCY, SEARCH_CUT, WEIGHTED

_SEARCH_WAS_CUT = (
    "The search for the equations ran out of work. Better ones may exist, and the probabilities "
    "and intervals allow only for those that it had found."
)


def warn_of_poor_convergence(problem: Problem, posterior: Posterior) -> None:
    """Give a ConvergenceWarning if the search was cut short, or a diagnostic is out of bounds."""
    narrow = "narrow the model with a smaller library or known="
    if posterior.overall(SEARCH_CUT):
        _warnings.warn(f"{_SEARCH_WAS_CUT} Raise max_work=, or {narrow}.", ConvergenceWarning)
    if posterior.convergence.converged:
        return
    names = [each for name in posterior.diagnostics for each in _element_names(problem, name)]
    advice = f"Raise max_work= and any number of draws=, or {narrow}"
    if posterior.trace and not posterior.overall(SEARCH_CUT):
        advice = "Fit again with warm_start=True to lengthen the chains. Or r" + advice[1:]
    if not (posterior.likelihood.has_process_noise or problem.variation):
        advice += "; process_noise=True is also easier to sample"
    posterior.convergence.warn(names, advice + ".")


def sampling_notes(posterior: Posterior) -> list[str]:
    """What ``print`` says of draws that are approximate or too few."""
    notes = [_SEARCH_WAS_CUT] if posterior.overall(SEARCH_CUT) else []
    if EFFICIENCY in posterior.statistics:
        kind = "corrected by" if posterior.overall(WEIGHTED) else "not corrected by"
        notes.append(
            f"The draws are approximate, and {kind} their importance weights, which have an "
            f"efficiency of {posterior.overall(EFFICIENCY):.2f}."
        )
    if not posterior.convergence.converged:
        notes.append(f"{posterior.convergence.complaint}, so these figures may be wrong.")
    return notes


def _element_names(problem: Problem, variable: str) -> list[str]:
    states, labels = problem.state_names, problem.records.part_labels
    if variable == COEF:
        return [f"{term!r} in ({state})'" for state in states for term in problem.terms.names]
    if variable not in problem.blocks:
        return [variable]
    if variable == PARAMETERS:
        return list(map(repr, problem.variables.parameters))
    states = problem.records.column_names if variable == SIGMA else states
    if problem.variation and problem.blocks[variable].axis == "varying":
        states = tuple(problem.variation.names(problem.variables, problem.terms))
    names = [f"{variable.replace('_', ' ')} of {state!r}" for state in states]
    if problem.blocks[variable].shared or len(labels) == 1:
        return names
    return [f"{name} in {label!r}" for label in labels for name in names]
