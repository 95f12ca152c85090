"""Finding the modes of the posterior, and the likelihood that the records call for."""

from skbsindy.search.landscape import Landscape
from skbsindy.search.modes import Mode
from skbsindy.search.strategy import search

__all__ = ["Landscape", "Mode", "search"]
