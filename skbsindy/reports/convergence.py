"""Telling the user, in the names of their terms, that the chains have not converged."""

from skbsindy.posterior import Posterior
from skbsindy.problem import Problem


def warn_of_poor_convergence(problem: Problem, posterior: Posterior) -> None:
    """Give a ConvergenceWarning if any diagnostic is outside its limit."""
    states = problem.records.state_names
    names = [f"{term!r} in ({state})'" for state in states for term in problem.term_names]
    names += [f"{kind} of {state!r}" for kind in ("sigma", "process noise") for state in states]
    advice = "Raise draws=, or narrow the model with a smaller library or known="
    if posterior.process_noise is None:
        advice += "; process_noise=True is also easier to sample"
    posterior.convergence.warn(names, advice + ".")
