"""The Hudson's Bay Company's lynx and hare pelts."""

from importlib.resources import files

import numpy as np
from sklearn.utils import Bunch

_DESCRIPTION = """\
Snowshoe hare and Canada lynx, 1900-1920

Thousands of pelts collected each year by the Hudson's Bay Company, a proxy for the size of the
two populations. The lynx preys on the hare.

Source: C. G. Hewitt, The Conservation of the Wild Life of Canada (1921).
"""


def load_lynx_hare() -> Bunch:
    """Load the yearly counts of hare and lynx pelts, 1900 to 1920.

    Returns
    -------
    Bunch
        ``X`` (21, 2), in thousands of pelts; ``t`` (21,), the years; ``feature_names``,
        ``["hare", "lynx"]``; and ``DESCR``, which credits the source.
    """
    header, *rows = (files(__package__) / "lynx_hare.csv").read_text("utf-8").splitlines()
    table = np.loadtxt(rows, delimiter=",")
    return Bunch(
        X=table[:, 1:].copy(),
        t=table[:, 0].copy(),
        feature_names=header.split(",")[1:],
        DESCR=_DESCRIPTION,
    )
