"""The scale α of each coefficient, from a number, an array or names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skbsindy._names import index_of
from skbsindy._typing import Floats

_ARGUMENT = "The prior's scale"


def scale_matrix(scale: Any, state_names: Sequence[str], term_names: Sequence[str]) -> Floats:
    """Spread `scale` over (n_states, n_terms). What a mapping leaves out is 1."""
    scales = np.ones((len(state_names), len(term_names)))
    if isinstance(scale, Mapping):
        for name, value in scale.items():
            if isinstance(value, Mapping):
                state = index_of(name, state_names, kind="state", argument=_ARGUMENT)
                scales[state] *= scale_matrix(value, [name], term_names)[0]
            else:
                term = index_of(name, term_names, kind="term", argument=_ARGUMENT)
                scales[:, term] *= _positive(value, (len(state_names),))
        return scales
    return scales * _positive(scale, scales.shape)


def _positive(value: Any, shape: tuple[int, ...]) -> Floats:
    try:
        values = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except (TypeError, ValueError):
        raise ValueError(
            f"{_ARGUMENT} must be a number, an array that broadcasts to {shape}, "
            f"{{term: number}} or {{state: {{term: number}}}}, not {value!r}."
        ) from None
    if not np.all(np.isfinite(values) & (values > 0)):
        raise ValueError(
            f"{_ARGUMENT} must be positive and finite, not {value!r}. "
            "To leave a term out, forbid it with known=."
        )
    return values
