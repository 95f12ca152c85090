"""Polynomial and trigonometric terms, with pysindy's arguments, order and names."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pysindy
from sklearn.utils import check_scalar

from skbsindy.libraries.base import Extras, Library


class PolynomialLibrary(Library):
    """Products of powers of the columns: ``1, x, y, x^2, x y, y^2``.

    Parameters
    ----------
    degree : int, default=2
        The highest total degree.
    include_interaction : bool, default=True
        Whether to have terms in more than one column, such as ``x y``.
    interaction_only : bool, default=False
        Whether to leave out the terms in which a column is raised to a power, such as ``x^2``.
    include_bias : bool, default=True
        Whether to have the constant term ``1``.
    order : {"C", "F"}, default="C"
        Memory layout of the output.

    Attributes
    ----------
    n_features_in_, n_output_features_ : int
        The numbers of columns and of terms.
    feature_names_in_ : ndarray of str
        The columns' names, if they had any.
    """

    def __init__(
        self,
        degree: int = 2,
        include_interaction: bool = True,
        interaction_only: bool = False,
        include_bias: bool = True,
        order: str = "C",
    ) -> None:
        self.degree = degree
        self.include_interaction = include_interaction
        self.interaction_only = interaction_only
        self.include_bias = include_bias
        self.order = order

    def _build(self, names: Sequence[str], extras: Extras) -> pysindy.PolynomialLibrary:
        degree = int(check_scalar(self.degree, "degree", Integral, min_val=0))
        flags = _flags(self, "include_interaction", "interaction_only", "include_bias")
        if degree == 0 and not self.include_bias:
            raise ValueError("degree=0 with include_bias=False leaves no terms. Change either.")
        if self.order not in ("C", "F"):
            raise ValueError(f"order must be 'C' or 'F', not {self.order!r}.")
        return pysindy.PolynomialLibrary(degree, **flags, order=self.order)


class FourierLibrary(Library):
    """Sines and cosines of whole multiples of each column: ``sin(1 x), cos(1 x), sin(1 y), ...``.

    Parameters
    ----------
    n_frequencies : int, default=1
        The highest multiple.
    include_sin, include_cos : bool, default=True
        Whether to have the sines, and the cosines.

    Attributes
    ----------
    n_features_in_, n_output_features_ : int
        The numbers of columns and of terms.
    feature_names_in_ : ndarray of str
        The columns' names, if they had any.
    """

    def __init__(
        self, n_frequencies: int = 1, include_sin: bool = True, include_cos: bool = True
    ) -> None:
        self.n_frequencies = n_frequencies
        self.include_sin = include_sin
        self.include_cos = include_cos

    def _build(self, names: Sequence[str], extras: Extras) -> pysindy.FourierLibrary:
        n_frequencies = int(check_scalar(self.n_frequencies, "n_frequencies", Integral, min_val=1))
        return pysindy.FourierLibrary(n_frequencies, **_flags(self, "include_sin", "include_cos"))


def _flags(library: Library, *names: str) -> dict[str, bool]:
    return {
        name: bool(check_scalar(getattr(library, name), name, (bool, np.bool_))) for name in names
    }
