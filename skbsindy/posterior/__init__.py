"""Posterior draws, and what is read off them."""

from skbsindy.posterior.posterior import Posterior

__all__ = ["Posterior"]
