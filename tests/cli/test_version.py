import tomllib

import jax
from typer.testing import CliRunner

from lsmjax.cli import build_app
from lsmjax.models import weights


def test_the_version_comes_with_the_models_and_devices(pytestconfig):
    outcome = CliRunner().invoke(build_app(), ["--version"])
    project = tomllib.loads((pytestconfig.rootpath / "pyproject.toml").read_text("utf-8"))["project"]
    assert outcome.exit_code == 0 and outcome.stdout.startswith(f"lsmjax {project['version']} ")
    for kind in ("encoder", "mil", "tracer"):
        assert f"{kind}: sha256 {weights.load(None, kind).card['sha256']}" in outcome.stdout
    assert f"Devices: {jax.devices()[0].device_kind} 0" in outcome.stdout
