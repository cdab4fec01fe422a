import os

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# Tests run side by side, and idle BLAS threads would spin on the cores that they need.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--combinations",
        default="120",
        help="the random combinations to run: a count, or first:stop",
    )


def pytest_report_header():
    from gstools_rowcol.kernels import dispatch

    return f"kernels: {dispatch.in_use()}, of {', '.join(dispatch.AVAILABLE)}"


def pytest_generate_tests(metafunc):
    from gstools_rowcol.kernels import dispatch

    if "combination" in metafunc.fixturenames:
        ends = metafunc.config.getoption("combinations").split(":")
        metafunc.parametrize("combination", range(*map(int, ends)))
    if "kernels" in metafunc.fixturenames:
        metafunc.parametrize("kernels", dispatch.AVAILABLE, indirect=True)


@pytest.fixture
def kernels(request):
    """Run a test on each instruction set of this machine, and on the twins."""
    from gstools_rowcol.kernels import dispatch

    with dispatch.using(request.param):
        yield request.param


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
