"""The problem as a PyMC model. PyMC itself is imported only once the backend is put to work."""

from skbsindy.backends.pymc.backend import PyMCBackend

__all__ = ["PyMCBackend"]
