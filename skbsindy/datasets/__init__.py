"""The cases of Hirsh, Barajas-Solano and Kutz (2022): one real record and three generators."""

from skbsindy.datasets.lynx_hare import load_lynx_hare
from skbsindy.datasets.synthetic import (
    make_cubic_oscillator,
    make_lotka_volterra,
    make_sparse_regression,
)

__all__ = [
    "load_lynx_hare",
    "make_cubic_oscillator",
    "make_lotka_volterra",
    "make_sparse_regression",
]
