"""Settings and fixtures that all tests share, and the order in which the files run."""

import gc

import matplotlib
import pytest
from hypothesis import settings

from fblmodel.cli import main

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")

ORDER = (
    "tests/methods/kernel/test_optimum.py",  # one worker compiles the kernel
    "tests/methods/alternating/steps/test_steps.py",  # the other has no need of it meanwhile
    *("tests/solvers", "tests/theory"),
    *("tests/studies", "notebooks", "tests/solving", "tests/verification", "tests/test_docs.py"),
    "",  # the quick files come last, so that the workers finish together
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [item.nodeid.startswith(start) for start in ORDER].index(True))


def pytest_collection_finish():
    """The libraries and the tests live to the end, so the collector need not scan them again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def cli(capfd):
    """Run the command line, and return its exit code, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capfd.readouterr()

    return run


@pytest.fixture
def no_plots(monkeypatch):
    """A sweep into a folder draws a dozen files, which takes far longer than a small study."""
    monkeypatch.setattr("fblmodel.studies.plots.plot_sweep", lambda *_: None)
