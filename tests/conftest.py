import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import signal
from types import SimpleNamespace

import pytest
from hypothesis import settings

from rmpi_pipeline.cli.main import run

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # A background job ignores Ctrl-C, and so would the commands that tests interrupt.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    config.addinivalue_line("markers", "warnings_fail: a warning from the code under test is an error")


def pytest_collection_modifyitems(items):
    # What an earlier test's libraries left open, such as an S3 session, warns whenever the collector next runs.
    leftovers = "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
    for item in items:
        if item.get_closest_marker("warnings_fail"):
            item.add_marker(pytest.mark.filterwarnings("error", *leftovers), append=False)


@pytest.fixture
def rmpi(capsys):
    """Runs the command in this process, and returns its status, stdout and stderr."""

    def call(*words):
        status = run([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call
