"""What takes seconds: staying, leaving a thing behind, and agitation."""

import json
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

import vparse
from vparse.io.video.finding import find_clips
from vparse.synthetic import Intruder, Walkway
from vparse.terms.staying import solidity
from vparse.testing import sample_window
from vparse.testing.terms import _objects
from vparse.vision.objects import MAX_ROWS, extended
from vparse.vision.table import OUTLINE

WALKWAY = Walkway(seed=1)


def events(scene, frames, folder, **options):
    (clip,) = vparse.detect(scene, frames, folder, verify="none", **options).clips.values()
    return clip, [json.loads(line) for line in (clip.folder / "events.jsonl").read_text().splitlines()]


def holds(line, mask):
    x, y, width, height = np.round(line["box"]).astype(int)
    return mask[y : y + height, x : x + width].sum() > 0.5 * mask.sum()


@pytest.fixture(scope="module", params=["bag", "stop"])
def stay(request, scene, tmp_path_factory):
    """Footage in which something stays, its results, and its lines of events.jsonl."""
    footage = WALKWAY.render(300, [Intruder(request.param, -30)], take=60)
    return footage, *events(scene, footage.frames, tmp_path_factory.mktemp("stay"), fps=WALKWAY.rate)


@pytest.mark.slow
def test_what_stays_among_the_walkers_is_one_event_on_it(stay):
    footage, clip, (line,) = stay
    assert len(clip.events()) == 1
    last = np.flatnonzero(footage.labels)[-1]
    assert line["last"] == pytest.approx(last, abs=25)
    assert holds(line, footage.masks[last])
    assert max(found.shares["staying"] for _, found in clip.objects() if found.id == line["id"]) > 0


@pytest.mark.slow
def test_a_bag_is_found_where_people_wait_and_dogs_and_children_pass(quick):
    usual = [*map(Intruder, ["stop", "stop", "shape", "small", "shape"], [-30, -50, -20, -20, 100])]
    training = [WALKWAY.render(240, usual, take=take).frames for take in range(3)]
    settings = quick | {"learning.suspect": 0}
    scene = vparse.fit(training, settings=settings, verify="none", fps=15)
    frames = WALKWAY.render(150, [Intruder("bag", -30)], take=61).frames
    for each in scene, scene.revised(settings={"staying.emphasis": 0, "left_behind.emphasis": 1}):
        assert all([result.alarm for result in vparse.stream(each, frames, fps=15, verify="none")][110:])


def with_thing(count, place):
    """The empty walkway, with a case that slides in and stays."""
    frames = np.repeat(WALKWAY.background[None], count, axis=0)
    for n, frame in enumerate(frames):
        x = min(2 * n, place)
        cv2.rectangle(frame, (x, 126), (x + 13, 139), (90, 30, 30), -1)
        cv2.line(frame, (x + 4, 126), (x + 4, 139), (20, 20, 20), 2)
    noise = np.random.default_rng(0).integers(0, 4, frames.size, np.uint8)
    return cv2.add(frames.ravel(), noise).reshape(frames.shape)


@pytest.mark.slow
def test_its_alarm_stays_on_for_the_stated_time_and_then_the_change_is_reported(walkway, quick, tmp_path):
    scene = vparse.fit(walkway / "Train", settings=quick | {"foreground.absorb": 2}, verify="none")
    clip, lines = events(scene, with_thing(420, 60), tmp_path, fps=15)
    (changed,) = (row.first for row in clip.camera() if row.state == "changed")
    assert (changed - 30) / 15 == pytest.approx(20, abs=1.5)
    assert len(lines) == 1
    assert clip.events()[-1].first < 160
    assert changed <= clip.events()[-1].last < changed + 40


@pytest.mark.slow
def test_a_ghost_raises_no_event_of_staying(quick, tmp_path):
    training = [WALKWAY.render(80, take=take).frames for take in range(3)]
    for frames in training:  # a sign stands on the lawn throughout, and is gone later
        frames[:, 160:190, 100:114] = np.kron([[40, 230], [230, 40], [40, 230]], np.ones((10, 7)))[..., None]
    scene = vparse.fit(training, settings=quick, verify="none", fps=15)
    results = list(vparse.stream(scene, WALKWAY.render(200, take=9).frames, verify="none"))
    ghost = [o for each in results for o in each.objects if o.y > 145 and 85 < o.x < 115]
    assert len(ghost) > 100
    assert max(o.shares["staying"] for o in ghost) < 1


def test_a_track_keeps_its_first_row_and_its_latest_in_bounded_memory():
    objects, tracks = _objects(sample_window()).where(np.s_[:1]), []
    for second in range(2000):
        tracks = extended({track.id: track for track in tracks}, objects, np.array([7]), second)
        assert len(tracks[0]) <= MAX_ROWS
    assert (tracks[0].times[0], tracks[0].rest) == (0, 1999)
    assert tracks[0].times[-128:].tolist() == list(range(1872, 2000))


@pytest.mark.slow
def test_an_old_track_still_knows_when_it_stopped():
    objects, tracks = _objects(sample_window()).where(np.s_[:1]), []
    for second in range(3000):
        now = objects.extended({"tubes": objects.tubes + np.float32([20 * min(second, 500), 0, 0])})
        tracks = extended({track.id: track for track in tracks}, now, np.array([7]), second)
    assert tracks[0].rest == pytest.approx(2500, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("stay", ["bag"], indirect=True)
def test_results_are_the_same_where_workers_draft_their_neighbours_again(scene, stay, tmp_path):
    one, two = stay[1].folder, events(scene, stay[0].frames, tmp_path, fps=WALKWAY.rate, jobs=2)[0].folder
    for name in ("objects.csv", "frames.csv", "events.jsonl"):
        assert (one / name).read_text() == (two / name).read_text()


class Age(vparse.TrackReadout):
    def score(self, tracks):
        return [track.times[-1] - track.times[0] for track in tracks]


def test_a_users_read_out_needs_no_new_fit_and_a_track_is_one_sample(scene, walkway):
    aged = scene.revised(scene.model.add("a_track", Age()))
    assert aged.state.scorer.tails[-1].quantiles[-1] == pytest.approx(
        75 / 15
    )  # from the first window of a training clip to its last
    last = list(vparse.stream(aged, walkway / "Test", verify="none"))[-1]
    shares = {found.id: found.shares["age"] for found in last.objects}
    assert shares[min(shares)] > 0.5 > shares[max(shares)]


def test_in_a_real_lobby_a_fall_and_a_fight_are_events_on_the_people(data, tmp_path, caplog):
    scene = vparse.fit(data / "lobby/Train", verify="none")
    for name, reasons in {"fall": ["staying"], "fight1": ["agitation"], "browse1": [], "walk3b": []}.items():
        _, lines = events(scene, data / f"lobby/Test/{name}.mp4", tmp_path / name)
        assert [line["reason"] for line in lines] == reasons
        true = np.loadtxt(data / f"lobby/boxes/{name}.txt", delimiter=",")
        for line in lines:
            boxes = true[true[:, 0] == line["frame"], 2:6]
            centre = np.add(line["box"][:2], np.divide(line["box"][2:], 2))
            assert ((boxes[:, :2] < centre) & (centre < boxes[:, :2] + boxes[:, 2:])).all(axis=1).any()
    # A fight that goes on is not taken for something that flutters.
    fight = [frame.image for frame in find_clips(data / "lobby/Test/fight1.mp4")[0].frames(26, colour=True)]
    late = list(vparse.stream(scene, (fight + fight[-2:0:-1]) * 4, fps=25, verify="none"))[125:]
    assert not any("cluttered" in result.camera for result in late)
    assert np.mean([result.alarm for result in late]) > 0.5
    # Its patch of sunlight is light, and neither an object nor something that none explains.
    assert scene.explained > 0.6
    assert "no object holds" not in caplog.text


def test_the_people_of_pets_keep_their_ids_and_those_who_pause_on_the_lawn_raise_few_alarms(data, tmp_path):
    clip = data / "objects/PETS2009/clip.mp4"
    run = vparse.detect(vparse.fit(clip, frames=(1, 500), verify="none"), clip, tmp_path, verify="none")
    assert np.mean([result.alarm for result in run.clips["clip"].frames()][500:]) < 0.1
    assert vparse.evaluate_run(tmp_path, boxes=clip.with_name("gt.txt")).idf1 > 70


@pytest.mark.slow
def test_after_short_training_a_cyclist_outranks_people_who_wait_at_the_side(scene):
    frames = WALKWAY.render(240, [Intruder("cyclist", 150)], take=60).frames
    waiting = WALKWAY.render(240, [Intruder("stop", -30)], take=61)
    standing = np.flatnonzero(waiting.labels)
    for t, frame in enumerate(frames):  # copies of one who stands, beside the path
        source = standing[t % len(standing)]
        rows, columns = np.nonzero(waiting.masks[source])
        for left in (30, 60, 250):
            frame[rows + 25, columns - columns.min() + left] = waiting.frames[source][rows, columns]
    results = list(vparse.stream(scene, frames, verify="none"))
    assert sum(found.y + found.height > 170 for found in results[100].objects) == 3
    scores = np.array([result.score for result in results])
    assert np.median(scores[170:200]) > scores[:150].max() + 2


@pytest.mark.slow
def test_a_suitcase_on_a_patterned_floor_is_an_event_by_its_staying(quick):
    pattern = np.kron(np.random.default_rng(0).integers(0, 75, (15, 60, 1)), np.ones((2, 2, 1)))

    def on_the_floor(count, take):
        frames = WALKWAY.render(count, take=take).frames
        floor, ground = frames[:, 120:150, :120], WALKWAY.background[120:150, :120].astype(int)
        floor -= (pattern * (np.abs(floor - ground).max(axis=3, keepdims=True) < 25)).astype(np.uint8)
        return frames

    training = [on_the_floor(80, take) for take in range(3)]
    scene = vparse.fit(training, settings=quick, verify="none", fps=15)
    frames = on_the_floor(300, 62)
    for n, frame in enumerate(frames):  # it slides in, and its edges are no stronger than the floor's
        x = min(2 * n, 60)
        frame[128:146, x : x + 14] = (100, 100, 170)
        frame[131:143, x + 3 : x + 12 : 4] = (60, 60, 130)
    window = scene.window(frames[:60], 58)
    assert 0.4 < window.outline[np.hypot(window.x - 67, window.y - 137).argmin()] < 0.55
    others = "motion", "glide", "appearance", "size", "place"  # which see it too, or score the walkers
    scene = scene.revised(scene.model.without(*others))
    alarms = [result for result in vparse.stream(scene, frames, fps=15, verify="none") if result.alarm]
    assert len(alarms) > 30
    assert all(50 < found.x < 70 for result in alarms for found in result.objects if found.score > 1)


def test_a_thing_whose_outline_is_faint_is_still_no_ghost():
    def track(outline):
        return SimpleNamespace(outline=np.full(9, outline), columns={OUTLINE: None})

    assert solidity(track(0.5)) > 0.7
    assert solidity(track(0.3)) == 0


@pytest.mark.slow
def test_a_long_stay_is_learned_though_the_footage_is_sampled_in_short_runs(quick):
    footage = WALKWAY.render(450, [Intruder("stop", -30)], take=81).frames
    scene = vparse.fit(footage, fps=15, settings=quick | {"learning.megapixels": 15}, verify="none")
    assert len(scene.state.scorer.sample.scores) < len(footage) / 2
    assert scene.model.terms["staying"].learned["stays"][0].max() > 11  # of the 12 s; a run has 2
