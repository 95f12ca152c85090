"""The estimators: parameters and fitted attributes, and no numerics."""
