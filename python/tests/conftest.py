import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
COMMAND = Path(sys.executable).with_name("proxsplit")


@pytest.fixture(params=["cpu", "gpu"])
def device(request):
    return request.param


@pytest.fixture
def data():
    """A frame with the columns a to h, a response, and weights."""
    random = np.random.default_rng(1)
    x = random.normal(size=(90, 8)) + random.normal(size=(90, 1)) / 2
    y = x[:, :3] @ [1, 1, -1] + random.normal(size=90)
    return pd.DataFrame(x, columns=list("abcdefgh")), y, random.uniform(0.5, 2, 90)
