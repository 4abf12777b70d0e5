from pathlib import Path

import pytest

pytest_plugins = ["tests.files"]

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("no third-party data beside the checkout")
    return SHARED
