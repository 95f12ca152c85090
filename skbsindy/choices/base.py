"""What every choice provides: its rivals, and how to judge them."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from skbsindy._budget import Budget
from skbsindy.model import Choices, Problem, Statement
from skbsindy.search import Landscape


class Trial(NamedTuple):
    """Some choices, and what a search has found under them."""

    choices: Choices
    landscape: Landscape

    @property
    def problem(self) -> Problem:
        """The one that was searched."""
        return self.landscape.density.problem


class Rival(NamedTuple):
    """Other choices. Unless they are `urgent`, a quick refit must show them worth a search."""

    choices: Choices
    urgent: bool = False


class Doubt(NamedTuple):
    """Sentences for the reader of a fit. They are a warning too if it `is_grave`."""

    text: str
    is_grave: bool = False


class Choice(ABC):
    """One thing that a statement may leave open. By default it has no rivals."""

    name: ClassVar[str]
    # In nats: how far a rival may trail and still be taken. `merit` then says why.
    allowance: ClassVar[float] = 0.0
    merit: ClassVar[str] = "no rival has held up under a whole search"

    def __init__(self, statement: Statement) -> None:
        self.statement = statement

    @classmethod
    def applies_to(cls, statement: Statement) -> bool:
        """Whether it is made at all, and so has a row among the decisions."""
        return True

    @abstractmethod
    def describe(self, problem: Problem) -> str:
        """A few words for what this problem has."""

    @abstractmethod
    def reason(self, best: Trial) -> str:
        """Why the best trial has what it has, if no rival was compared with it."""

    def opening(self, choices: Choices, problem: Problem, budget: Budget) -> Choices:
        """The choices for the first search, given their problem."""
        return choices

    def after_survey(self, choices: Choices, survey: Landscape) -> Choices:
        """The same, if there has been a survey."""
        return choices

    def rivals(self, best: Trial) -> list[Rival]:
        """What the best trial so far suggests in its place. It should take little work."""
        return []

    def doubt(self, best: Trial) -> Doubt | None:
        """What the statement rules out, and the records call for. It is asked once, at the end."""
        return None

    def log_prior(self, choices: Choices, problem: Problem) -> float:
        """That of this choice's part in them, up to a constant."""
        return 0.0
