import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder that holds UCSDped1, UCSDped2 and UMN."""
    if "VPARSE_DATA" not in os.environ:
        pytest.skip("set VPARSE_DATA to the data folder to run tests on real footage")
    return Path(os.environ["VPARSE_DATA"])
