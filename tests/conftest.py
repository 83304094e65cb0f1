import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of real corpora and sample files named by TONEMODEL_SHARED."""
    folder = os.environ.get("TONEMODEL_SHARED")
    if not folder:
        pytest.skip("TONEMODEL_SHARED is not set")
    return Path(folder).resolve()
