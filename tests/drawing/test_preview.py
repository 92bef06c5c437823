import numpy as np

from vparse.drawing.pictures import parsed_frame


def labelled(label):
    return parsed_frame(np.full((40, 60, 3), 128), np.zeros((40, 60), bool), np.empty((0, 4)), label)


def test_a_long_label_keeps_the_frames_at_its_end():
    name = "north_entrance_" * 10
    assert (labelled(f"{name} 10-20") != labelled(f"{name} 10-27")).any()


def test_an_undecodable_byte_of_a_clips_name_becomes_a_question_mark():
    name = b"caf\xe9".decode(errors="surrogateescape")
    assert (labelled(name) == labelled("caf?")).all()
