"""The largest files that are read. Each cell is held as a Python object, which bounds them."""

MAX_BYTES = 20_000_000
MAX_UNZIPPED_BYTES = 200_000_000
MAX_CELLS = 3_000_000


def check_size(size: int, limit: int, unit: str) -> None:
    """Refuse a file that is over one of the limits."""
    if size > limit:
        raise ValueError(
            f"It has {size:,} {unit}, and read_table takes at most {limit:,}. Trim it, or read it "
            "with pandas."
        )
