import pytest

from lsmjax.training.step import Program
from tests.training.toy import QUICK


@pytest.fixture(scope="module", autouse=True)
def quick_compilation():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Program, "compiler_options", QUICK)
        yield
