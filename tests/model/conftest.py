import numpy as np
import pytest

from vparse import models
from vparse.model.term import learn
from vparse.testing import sample_window
from vparse.vision.objects import selected


@pytest.fixture(scope="session")
def taught():
    """`stvp` with two prototypes, taught by a parse of the sample window."""
    window = sample_window()
    choice = np.array([0, -1, -1, 1, -1, -1, 0, -1, -1, 1, -1, -1])
    model = models.stvp().configure({"noisy_or.evidence": 80})  # two of the walkers overlap
    for term in model.objective:
        model = model.replace(term.name, learn(term, selected(window, choice, 2)))
    return model
