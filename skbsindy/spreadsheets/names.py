"""What the name of a column says of its role."""

import re

_TIMES = (
    "t time times timestamp timepoint date datetime year years month months week weeks day days "
    "hour hours minute minutes second seconds "
    "zeit datum jahr tag temps année jour tiempo fecha año día tempo tijd"
)
_STATES = "species variable state name observable analyte compound metabolite quantity series key"
_TRAJECTORIES = (
    "trajectory run experiment trial replicate rep subject id patient individual animal mouse "
    "tree plant site plot location batch well flask tank reactor culture treatment condition"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°#].*|[kcmµμun]?(?:g|m|l|L|s|M|V|A|mol|Pa|Hz)|K|h|d|y|sec|min|hr|yr"
    r"|(?:year|month|week|day|hour|minute|second|unit|count|cell|thousand)s"
)


def time_rank(name: str) -> int:
    """2 for a name such as "Time (s)", 1 for "elapsed time" or "age", and otherwise 0."""
    words = _words(name)
    times = [word for word in words if word in _TIMES.split()]
    if name.split("(")[0].strip() == "T":  # a temperature
        return 0
    if times and all(word in times or is_unit(word) for word in words[1:]) and words[0] in times:
        return 2
    return int(bool(set(times) - {"t"}) or words == ["age"])


def is_date_name(name: str) -> bool:
    """Whether numbers under this name are meant as dates."""
    return bool({"date", "datetime", "datum", "fecha"} & set(_words(name)))


def names_states(name: str) -> bool:
    """Whether a column of this name says which state each row measures."""
    return bool(set(_STATES.split()) & set(_words(name))) and not names_trajectories(name)


def names_trajectories(name: str) -> bool:
    """Whether a column of this name says which experiment each row belongs to."""
    words = _words(name)
    if len(words) > 1 and words[-1] in ("id", "name", "no", "number"):
        words.pop()
    return bool(words) and words[-1] in _TRAJECTORIES.split()


def is_unit(text: str) -> bool:
    """Whether a cell above the values looks like a unit, such as "(kg)", "mg/l" or "days"."""
    return _UNIT.fullmatch(text) is not None


def _words(name: str) -> list[str]:
    """The words before any bracket, in lower case, with camelCase taken apart."""
    bare = re.split(r"[(\[（]", name)[0]
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", bare).lower())
