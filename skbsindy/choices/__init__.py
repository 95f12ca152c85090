"""What a fit decides by itself. A new choice is a `Choice` in a file here, named in `CHOICES`."""

from skbsindy.choices.base import Choice, Doubt, Rival, Trial
from skbsindy.choices.library import LibraryChoice
from skbsindy.choices.noise import NoiseChoice
from skbsindy.choices.solver import SolverChoice
from skbsindy.choices.working_set import WorkingSetChoice

# In the order in which they are put to the test. Each rival is searched under the likelihood that
# suits it, so that choice is made within every trial.
CHOICES: tuple[type[Choice], ...] = (NoiseChoice, SolverChoice, WorkingSetChoice, LibraryChoice)

__all__ = ["CHOICES", "Choice", "Doubt", "Rival", "Trial"]
