"""Where the tests run."""
import os
import pathlib

import pytest

ROOT = pathlib.Path(__file__).resolve().parents[2]


def skip(reason, required=True):
    """Skips a test that cannot run here. In CI a required one must run."""
    if required and os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
