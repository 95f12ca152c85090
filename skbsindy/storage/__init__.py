"""A fit as one netCDF file that holds no code. docs/files.md describes the format."""

from skbsindy.storage.files import read, write
from skbsindy.storage.layout import SavedFit

__all__ = ["SavedFit", "read", "write"]
