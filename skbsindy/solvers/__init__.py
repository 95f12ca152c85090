"""The solvers. Each is one file, with a subclass of `Solver` that is named here."""

from skbsindy.solvers.base import Resolution, Solver
from skbsindy.solvers.dormand_prince import DormandPrince
from skbsindy.solvers.radau import Radau
from skbsindy.solvers.stepper import Stepper

SOLVERS: dict[str, type[Solver]] = {DormandPrince.name: DormandPrince, Radau.name: Radau}

__all__ = ["SOLVERS", "DormandPrince", "Radau", "Resolution", "Solver", "Stepper"]
