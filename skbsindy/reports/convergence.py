"""Telling the user, in the names of their terms, that the chains have not converged."""

from skbsindy.posterior import Posterior
from skbsindy.problem import COEF, PARAMETERS, SIGMA, Problem


def warn_of_poor_convergence(problem: Problem, posterior: Posterior) -> None:
    """Give a ConvergenceWarning if any diagnostic is outside its limit."""
    names = [each for name in posterior.diagnostics for each in _element_names(problem, name)]
    advice = "Raise draws=, or narrow the model with a smaller library or known="
    if not posterior.filtered:
        advice += "; process_noise=True is also easier to sample"
    posterior.convergence.warn(names, advice + ".")


def _element_names(problem: Problem, variable: str) -> list[str]:
    states, labels = problem.state_names, problem.records.part_labels
    if variable == COEF:
        return [f"{term!r} in ({state})'" for state in states for term in problem.terms.names]
    if variable not in problem.blocks:
        return [variable]
    if variable == PARAMETERS:
        return list(map(repr, problem.variables.parameters))
    states = problem.records.column_names if variable == SIGMA else states
    names = [f"{variable.replace('_', ' ')} of {state!r}" for state in states]
    if problem.blocks[variable].shared or len(labels) == 1:
        return names
    return [f"{name} in {label!r}" for label in labels for name in names]
