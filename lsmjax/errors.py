"""The one error that users are meant to see."""


class InputError(ValueError):
    """Input that cannot be used. It is a `ValueError`.

    Args:
        message: The file, the cause and the remedy.
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.with_flags = message  # for the commands, even after `naming_keywords` has reworded it for Python


def check_seed(seed: int) -> None:
    if seed < 0:
        raise InputError(f"--seed is {seed}. Give a whole number from 0 up.")
