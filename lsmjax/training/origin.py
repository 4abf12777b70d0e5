"""What made a model: the command, its config file and the code, for `made_by` in model.json."""

import json
import shlex
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import Distribution, distributions
from pathlib import Path

_CHECKOUT = Path(__file__).parents[2]


def of_this_command(config: Path) -> dict[str, object]:
    return {"command": shlex.join(["lsmjax", *sys.argv[1:]]), "config": config.as_posix()}


def of_this_code() -> dict[str, object]:
    installed = next(iter(distributions(name="lsmjax")), None)
    return {"version": installed and installed.version, "commit": commit(_CHECKOUT, installed)}


def commit(checkout: Path, installed: Distribution | None) -> str | None:
    """With `-dirty` if tracked files differ from it. None for a wheel that was not built from a repository's URL."""
    with suppress(OSError, subprocess.SubprocessError, ValueError, KeyError):
        # Git would otherwise name the commit of whatever repository holds the environment.
        if (checkout / ".git").exists():
            command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            return subprocess.run(command, cwd=checkout, capture_output=True, text=True, check=True).stdout.strip()
        if installed:
            return json.loads(installed.read_text("direct_url.json") or "{}")["vcs_info"]["commit_id"]
    return None
