"""What a fit found of its noise: as tables, and as sentences for the overview."""

import numpy as np
import pandas as pd

from skbsindy.data.records import by_row
from skbsindy.model import SIGMA
from skbsindy.model.observations import Contaminated, CountNoise, Observation, Rounded
from skbsindy.results.diagnostics import Assessment

# With more states, an overview lists only a few of them in a line.
MANY_STATES, _MOST_LISTED = 10, 3


def noise_table(fit: Assessment) -> pd.DataFrame:
    """A row for each measured column."""
    problem, sigma = fit.problem, fit.posterior.variables[SIGMA].mean(axis=(0, 1))
    columns = np.flatnonzero(problem.measured)
    rows = [_noise_row(problem.observations[column], sigma[column]) for column in columns]
    names = [problem.records.column_names[column] for column in columns]
    return pd.DataFrame(rows, pd.Index(names, name="column"))


def _noise_row(observation: Observation, sigma: float) -> dict[str, object]:
    link, outliers = observation.link, observation.part(Contaminated)
    return {
        "family": observation.family.name,
        "additive": 0.0 if observation.part(CountNoise) else sigma * link.additive**0.5,
        "proportional": sigma * link.proportional**0.5,
        "outlier_rate": outliers.rate if outliers else 0.0,
        "lower": observation.limits[0],
        "upper": observation.limits[1],
    }


def outlier_table(fit: Assessment) -> pd.DataFrame:
    """A row for each value that was taken for an outlier."""
    records, cells = fit.problem.records, np.nonzero(fit.outliers)
    trajectories, (rows, columns) = records.trajectories, cells
    labels = by_row([each.label for each in trajectories], records)
    return pd.DataFrame(
        {
            "trajectory": labels[rows],
            "row": np.concatenate([each.rows for each in trajectories])[rows],
            "time": records.clock.to_user(records.t)[rows],
            "column": np.array(records.column_names, object)[columns],
            "value": records.y[cells],
            "expected": fit.predictions[cells],
            "probability": fit.outlier_probabilities[cells],
        }
    )


def noise_notes(fit: Assessment) -> list[str]:
    """How much of the motion is explained, and anything unusual about the noise."""
    problem, names = fit.problem, fit.problem.state_names
    shares = [
        f"{name} {'does not move' if np.isnan(share) else f'{share:.0%}'}"
        for name, share in zip(names, fit.explained_shares, strict=True)
    ]
    if len(shares) > MANY_STATES:
        lowest = np.argsort(fit.explained_shares, kind="stable")[:_MOST_LISTED]
        shares = [*(shares[state] for state in lowest), "and no less for the others that move"]
    notes = [f"Share of the motion that the equations explain: {', '.join(shares)}."]
    table = noise_table(fit).query("family == 'normal' and proportional > 0")
    parts = [f"{e.Index} {e.additive:.2g} plus {e.proportional:.1%}" for e in table.itertuples()]
    if len(parts) > MANY_STATES:
        parts = [*parts[:_MOST_LISTED], "and more in noise_"]
    if parts:
        notes.append(f"Noise has a constant and a proportional part: {', '.join(parts)}.")
    columns = zip(problem.records.column_names, problem.observations, strict=True)
    if steps := [f"{name} to {e.step:.3g}" for name, each in columns if (e := each.part(Rounded))]:
        notes.append(f"Values are taken as rounded: {', '.join(steps)}.")
    if n_outliers := fit.outliers.sum():
        notes.append(f"Values taken for outliers: {n_outliers}. See outliers_.")
    return notes + [
        f"{name} is 0 throughout a trajectory, so it has no term that would move it off 0."
        for name, link in zip(names, problem.links, strict=True)
        if link.absorbing
    ]
