"""The health of the channels that events were cut from, as the JSON text that an events file keeps."""

import json
from collections.abc import Sequence

from lsmjax.signal.health.record import Health

FORMAT = 1


def health_text(health: Sequence[Health]) -> bytes:
    return json.dumps({"format": FORMAT, "channels": health}, separators=(",", ":")).encode()


def parse_health(text: str) -> tuple[Health, ...] | None:
    """None for a text that is damaged or of another format. The events beside it are no less usable."""
    from pydantic import ConfigDict, TypeAdapter

    try:
        stored = json.loads(text)
        channels = TypeAdapter(tuple[Health, ...], config=ConfigDict(allow_inf_nan=False))
        return channels.validate_python(stored["channels"]) if stored["format"] == FORMAT else None
    except (ValueError, TypeError, KeyError, RecursionError):
        return None
