"""How long work reports on itself."""

from collections.abc import Callable

# Called with a label, how much is done, and the total. A total of 0 means that it is not known.
Progress = Callable[[str, int, int], None]


def silent(label: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
