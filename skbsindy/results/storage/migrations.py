"""From each earlier version of the format to the next, on the header and the arrays alone."""

from contextlib import suppress

import numpy as np

from skbsindy.model.distributions import by_name
from skbsindy.results.storage.dimensions import Arrays, Header
from skbsindy.results.storage.values import decode


def migrate(header: Header, arrays: Arrays, version: int) -> None:
    """Bring the contents of a file up to the current version, in place."""
    for step in _STEPS[version - 1 :]:
        step(header, arrays)


def _from_version_1(header: Header, arrays: Arrays) -> None:
    """Version 1 has one family of noise for all states, and one coefficient for each β."""
    model, states = header["model"], tuple(header["records"]["states"])

    # A role is 0 for a fixed coefficient, 1 for one under the prior, and 2 for a required one.
    role, scale = arrays.pop("role"), arrays.pop("prior_scale")
    cells = np.append(np.flatnonzero(role == 1), np.flatnonzero(role == 2)).astype(np.int64)
    arrays.update(entry_cell=cells, entry_source=np.arange(len(cells), dtype=np.int64))
    arrays["entry_weight"] = scale.ravel()[cells]
    model["n_selectable"] = int(np.sum(role == 1))

    lognormal = bool(model.pop("lognormal"))
    family = "lognormal" if lognormal else "normal"
    link = {"additive": float(not lognormal), "proportional": float(lognormal)}
    model["observations"] = [
        {"family": family, "state": state, "link": link} for state in range(len(states))
    ]
    model["priors"] = {
        "sigma": model.pop("noise_priors"),
        "process_noise": model.pop("process_noise_priors"),
        "x0": model.pop("x0_priors"),
    }
    model.update(solver="explicit", x0_given=[False] * len(states))
    model["populations"] = [False] * len(states)
    with suppress(ValueError):  # the parameter was changed after the fit
        x0_prior = decode(header["parameters"].get("x0_prior"))
        given = by_name(x0_prior, states, "x0_prior", "state")
        model["x0_given"] = [each is not None for each in given]

    # Its diagnostics leave out the stabilizer's terms, x0 and the prior's own parameters.
    filtered = "process_noise" in arrays
    header["posterior"]["diagnosed"] = ["coef", "sigma", *["process_noise"] * filtered]
    n_listed = model["n_library_terms"]
    for name in "r_hat", "ess", "probability_error":
        listed, others = np.split(arrays[name], [len(states) * n_listed])
        whole = np.full(role.shape, np.nan)
        whole[:, :n_listed] = listed.reshape(len(states), n_listed)
        arrays[name] = np.append(whole, others)


def _from_version_2(header: Header, arrays: Arrays) -> None:
    """In version 2 the columns are the states, and every term is one of the library's."""
    records, model = header["records"], header["model"]
    records["columns"] = model["states"] = records.pop("states")
    records["resumed"] = []
    model.update(parameters=[], constants={}, timed=False, observables=[], conserved=[])
    model.update(positive=[], reactions=[], sized_terms=[], n_listed_terms=model["n_library_terms"])
    arrays["column_spread"] = arrays["spread"]
    header["posterior"]["solver"] = model["solver"]

    for observation in model["observations"]:
        while observation:
            observation["column"] = observation.pop("state")
            observation = observation.get("inner")

    # A prior that the user gave is that of every trajectory.
    starts = zip(model["priors"]["x0"][0], model.pop("x0_given"), strict=True)
    model["stated_starts"] = [prior if is_given else None for prior, is_given in starts]


def _from_version_3(header: Header, arrays: Arrays) -> None:
    """Version 3 has no decisions or evidence, added forms, doses, variation or formulas as text."""
    header.update(decisions=[], log_evidence=None)
    header["records"].update(doses=[], n_doses=[])
    header["model"].update(rarities=[], definitions={}, written=[])
    header["model"]["varying"] = {"parameters": [], "cells": [], "kinds": []}


def _from_version_4(header: Header, arrays: Arrays) -> None:
    """Version 4 lacks only arrays that are optional: screened coefficients and packed draws."""


_STEPS = [_from_version_1, _from_version_2, _from_version_3, _from_version_4]
FORMAT_VERSION = len(_STEPS) + 1
