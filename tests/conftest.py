import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference results, which is not part of the repository."""
    folder = os.environ.get("FLEETWATCH_SHARED")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("FLEETWATCH_SHARED does not name the folder of public data and reference results")
    return Path(folder)
