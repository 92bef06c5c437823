from types import SimpleNamespace

import numpy as np
import pytest

from vparse import terms
from vparse.vision.table import LABEL, decoded, encoded


def track(*labels):
    return SimpleNamespace(labels=list(labels), columns={LABEL: None})


def test_a_label_surprises_by_how_few_normal_tracks_had_it():
    term = terms.RareClass()
    term = term.fitted(
        term.learn([track(*["person"] * 9)] * 95 + [track(*["dog"] * 4)] * 4 + [track("", "")])
    )
    found = term.score([track(*[label] * 6) for label in ("person", "dog", "bus", "")] + [track("", "bus")])
    assert found == pytest.approx([*np.log([100 / 96, 20, 100]), 0, np.log(100) / 4])


@pytest.mark.slow
def test_without_labels_it_has_no_share_in_any_score(detected):
    shares = [found.shares["rare_class"] for clip in detected.clips.values() for _, found in clip.objects()]
    assert max(shares) < 1e-9


def test_any_label_survives_as_numbers():
    assert decoded(encoded(["", "vélo", "自転車"])) == ["", "vélo", "自転車"]
