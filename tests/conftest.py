from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference problems and outside test suites, which is not part of the project."""
    if not (SHARED / "problems").is_dir():
        pytest.skip("the reference problems and outside suites are not beside this checkout, in ../shared")
    return SHARED
