"""Messages are written once, with the commands' flags. For a caller in Python each flag becomes its keyword."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from lsmjax.errors import InputError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# Any other flag is its keyword, with dashes for the underscores.
KEYWORDS = {
    "--bandwidth": "bandwidth_hz",
    "--dwell": "dwell_s",
    "--event-rate": "events_per_s",
    "--folded": "folded_share",
    "--gate": "gates",
    "--from": "candidates",
    "--length": "length_bp",
    "--level": "level_pa",
    "--max-labels": "most_labels",
    "--min-area": "min_area_pc",
    "--min-labels": "fewest_labels",
    "--no-map": "draw_map=False",
    "--reference": "references",
    "--sample-rate": "sample_rate_hz",
    "--sites": "sites_bp",
    "--sizes": "sizes_bp",
    "--spacing": "spacing_bp",
    "--start": "start_s",
    "--stop": "stop_s",
}
READ_OPTIONS = ("sample_rate_hz", "unit", "dtype", "channel", "start_s", "stop_s")
_FLAG = re.compile(r"(?<![^\s(])--[a-z]+(?:-[a-z]+)*(?!\.?[\w/\\-])")


def naming_keywords(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """The same function, whose `InputError` names keywords. A command that meets it still prints the flags."""
    own = inspect.signature(function).parameters

    def keyword(flag: re.Match[str]) -> str:
        name = KEYWORDS.get(flag[0], flag[0][2:].replace("-", "_"))
        return f"`ReadOptions.{name}`" if name in READ_OPTIONS and name not in own else f"`{name}`"

    @wraps(function)
    def call(*given: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        try:
            return function(*given, **keywords)
        except InputError as error:
            error.args = (_FLAG.sub(keyword, error.with_flags),)
            raise

    return call
