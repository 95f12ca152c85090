"""Nested parameters, such as ``prior__inclusion``, on parts that were left at None."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self


class NestedDefaultsMixin:
    """Lets ``set_params`` reach into a part's default. It goes before ``BaseEstimator``."""

    # For each parameter in which None stands for an estimator, what builds that estimator.
    _default_factories: ClassVar[Mapping[str, Callable[[], Any]]] = {}

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A nested one on a part that is None applies to that part's default.

        Parameters
        ----------
        **params : dict
            Parameters by name; those of a part as ``part__name``.

        Returns
        -------
        self
        """
        for name, factory in self._default_factories.items():
            nested = [key for key in params if key.startswith(f"{name}__")]
            if nested and params.get(name, getattr(self, name)) is None:
                own = {key.removeprefix(f"{name}__"): params.pop(key) for key in nested}
                default = factory()
                default.set_params(**own)
                params[name] = default
        return super().set_params(**params)  # type: ignore[misc]

    def _or_default(self, name: str) -> Any:
        """The parameter's value, or a new default in place of None."""
        value = getattr(self, name)
        return self._default_factories[name]() if value is None else value
