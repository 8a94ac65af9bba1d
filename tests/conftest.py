import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from types import SimpleNamespace

import pytest
from hypothesis import settings

from rmpi_pipeline.cli.main import run

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rmpi(capsys):
    """Runs the command in this process, and returns its status, stdout and stderr."""

    def call(*words):
        status = run([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call
