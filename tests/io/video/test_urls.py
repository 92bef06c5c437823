"""Naming a URL without its secrets. None is opened."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse.io.video.finding import concealed, is_url


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("rtsp://guard:secret@camera.invalid:554/gate/1", "rtsp://camera.invalid:554/..."),
        ("https://video.invalid/live/t0ken/index.m3u8", "https://video.invalid/..."),
        ("http://[::1]:80/video.cgi?user=guard&pwd=secret", "http://[::1]:80/..."),
        ("rtsp://camera.invalid/user=guard_password=secret_channel=1", "rtsp://camera.invalid/..."),
        ("rtsp://guard:secret", "rtsp://..."),
        ("tcp://camera.invalid:8786", "tcp://camera.invalid:8786"),
    ],
)
def test_what_is_shown_of_a_url(text, shown):
    assert concealed(text) == shown


@pytest.mark.parametrize(
    "text", ["12:00.mp4", "C:/clips/me@home.mp4", "C:\\clips\\a@b.mp4", "mon/a:b@c.mp4", "-"]
)
def test_a_path_is_no_url(text):
    assert (is_url(text), concealed(text)) == (False, text)


@given(
    st.lists(st.sampled_from([*"@:/?#&=%[] .1", "Z"]), min_size=1).map(
        lambda parts: "Z" + "".join(parts) + "Z"
    ),
    st.sampled_from(
        [
            "rtsp://guard:{}@host/a",
            "rtsp:/guard:{}@host",
            "guard:{}@host/a",
            "http://host/a?pwd={}",
            "rtsp://host/pw={}/1",
            "rtmp://host/live/{}",
        ]
    ),
)
def test_no_part_of_a_password_is_shown(password, form):
    assert "Z" not in concealed(form.format(password))
