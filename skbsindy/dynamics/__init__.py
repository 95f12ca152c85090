"""Compiled dynamics: from symbolic terms to an integrator and its adjoint."""

from skbsindy.dynamics.dynamics import Dynamics, compile_dynamics
from skbsindy.dynamics.integrator import ESCAPED, OUT_OF_STEPS, Flow, tape_stride
from skbsindy.dynamics.schedule import Schedule

__all__ = [
    "ESCAPED",
    "OUT_OF_STEPS",
    "Dynamics",
    "Flow",
    "Schedule",
    "compile_dynamics",
    "tape_stride",
]
