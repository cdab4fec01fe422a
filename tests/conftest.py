import os

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# Tests run side by side, and idle BLAS threads would spin on the cores that they need.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
