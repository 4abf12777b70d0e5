"""Numbers in words, for pages and for the terminal."""


def percent(share: float | None) -> str:
    """A tenth of a percent, or a hundredth for rare things."""
    if share is None or share != share:
        return "-"
    return f"{share:.2%}" if 0 < share < 0.01 else f"{share:.1%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
