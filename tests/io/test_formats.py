"""Named columns, COCO results and YOLO folders."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from vparse.errors import InputError
from vparse.io.box_files import BoxFile, find_box_files, read_boxes

ROWS = [[10.5, 20, 30, 40, 0.9], [1, 2, 3, 4, 0.25]]
TABLE = "frame,x1,y1,x2,y2,conf,name\n3,10.5,20,40.5,60,0.9,person\n3,1,2,4,6,0.25,traffic light\n"
COCO = [
    {"image_id": 3, "category_id": 1, "bbox": ROWS[0][:4], "score": 0.9},
    {"image_id": "0003", "category_id": 10, "bbox": ROWS[1][:4], "score": 0.25},
]
YOLO = "0 0.25 0.5 0.1 0.2 0.9\n2 0.5 0.5 0.2 0.4 0.25\n"


def saved(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.encode("utf-16"),
        "sep=;\r\n" + TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        TABLE.replace(",", "\t"),
        "Gate, May\n\n" + TABLE + TABLE.splitlines()[0],
        "# " + TABLE,
        TABLE.replace("x1,y1,x2,y2", "x0,y0,x1,y1"),
        ",xmin,ymin,xmax,ymax,confidence,class,name,frame\n"
        "0,10.5,20,40.5,60,0.9,0,person,3\n1,1,2,4,6,0.25,9,traffic light,3\n",
        "Label,Score,Height (px),Width (px),Top,Left,Track ID,Frame No.\n"
        "person,0.9,40,30,20,10.5,,3\ntraffic light,0.25,4,3,2,1,5,3\n",
        "frame,class,x_center,y_center,w,h,conf,note\n"
        "3,person,25.5,40,30,40,0.9\n3,traffic light,2.5,4,3,4,0.25,odd\n",
        "frame,width,height,class,xmin,ymin,xmax,ymax,score\n"
        "3,640,480,person,10.5,20,40.5,60,0.9\n3,640,480,traffic light,1,2,4,6,0.25\n",
        json.dumps(
            {
                "annotations": COCO,
                "categories": [{"id": 1, "name": "person"}, {"id": 10, "name": "traffic light"}],
            },
            indent=1,
        ).encode("utf-8-sig"),
    ],
)
def test_every_form_gives_the_same_boxes(tmp_path, content):
    boxes = read_boxes(saved(tmp_path / "boxes.txt", content))
    assert boxes.at(3).tolist() == ROWS
    assert boxes.labels.tolist() == ["person", "traffic light"]


def test_coco_results_have_numbers_as_labels(tmp_path):
    boxes = read_boxes(saved(tmp_path / "results.json", json.dumps(COCO)))
    assert (boxes.at(3).tolist(), boxes.labels.tolist()) == (ROWS, ["1", "10"])


def test_a_seventh_column_is_the_confidence_unless_it_is_named_otherwise(tmp_path):
    for name, confidence in ("certainty", 2), ("class", 1):
        table = saved(tmp_path / "boxes.csv", f"frame,id,left,top,width,height,{name}\n1,1,5,5,9,9,2\n")
        assert read_boxes(table).rows[0, 4] == confidence


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x1,y1,x2,y2,conf\n1,2,3,4,1", "name those of the frame"),
        ("frame,id,a,b,c,d\n1,1,2,3,4,5", "name those of a box"),
        ("frame,x1,y1,x2,y2,x2\n1,1,2,3,4,5", "'x2' is there twice"),
        ("frame,x1,y1,x2,y2\n1,10,20,3,4", "line 2: its second corner"),
        ("frame,x1,y1,x2,y2\n1,1,5,2,30,40", "line 2: .*decimal comma"),
        ("frame,x1,y1,x2,y2,conf\n1,1,2,3,4,1\n1,1,2,3,4", "line 3: confidence is ''"),
        ("video,frame,x1,y1,x2,y2\na,1,1,2,30,40\nb,1,1,2,30,40", "line 3: a second clip"),
        ("frame,x1,y1,x2,y2\n0,1,2,30,40", "count frames from 1"),
        ('[{"image_id": "gate.jpg", "bbox": [1, 2, 3, 4]}]', "entry 1: image_id is 'gate.jpg'"),
        ('[{"image_id": 1, "bbox": [1, 2, NaN, 4]}]', "entry 1: width is 'nan'"),
        ('[{"image_id": 1, "bbox": [1, 2, 3]}]', "entry 1 lacks"),
        ('[{"image_id": 1, "bbox": [1, 2', "no whole JSON"),
        ('{"images": []}', "no list of COCO results"),
    ],
)
def test_what_is_ambiguous_is_refused_by_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_boxes(saved(tmp_path / "boxes.txt", content))


@pytest.mark.parametrize(
    "names",
    [("000001.jpg", "000003.jpg"), ("cam2/frame_0.PNG", "cam2/frame_2.PNG"), ("1_v2.png", "3_v2.png")],
)
def test_coco_frames_are_those_of_the_file_names_and_crowds_are_left_out(tmp_path, names):
    images = [{"id": 70, "file_name": names[0]}, {"id": 1, "file_name": names[1]}]
    listed = [{"image_id": 1, "bbox": ROWS[0][:4], "score": 0.9}, {"image_id": 70, "bbox": [0, 0, 90, 90]}]
    listed[1]["iscrowd"] = 1
    boxes = read_boxes(saved(tmp_path / "boxes.json", json.dumps({"images": images, "annotations": listed})))
    assert (boxes.frames.tolist(), boxes.rows.tolist()) == ([3], ROWS[:1])


def test_coco_images_that_number_no_frames_are_refused(tmp_path):
    images = [{"id": 1, "file_name": "gate.jpg"}, {"id": 2, "file_name": "yard.jpg"}]
    with pytest.raises(InputError, match="do not number the frames"):
        read_boxes(saved(tmp_path / "boxes.json", json.dumps({"images": images, "annotations": COCO})))


@pytest.mark.parametrize("given", ["gate.xml", "."])
def test_for_the_xml_of_cvat_the_message_names_the_export_to_choose(tmp_path, given):
    saved(tmp_path / "gate.xml", '<?xml version="1.0"?>\n<annotations><version>1.1</version></annotations>')
    with pytest.raises(InputError, match=r'export as "MOT 1\.1"'):
        read_boxes(find_box_files(tmp_path / given, ["gate"])["gate"], "gate")


@pytest.mark.parametrize("name", ["gate_2_3.txt", "Gate_2_000003.TXT", "labels/gate_2_3.txt"])
def test_a_yolo_folder_gives_each_clip_its_frames(tmp_path, name):
    saved(tmp_path / name, YOLO)
    saved((tmp_path / name).with_name("gate_2.txt"), "1 0.5 0.5 0.1 0.1 7\n")  # frame 2 of `gate`; an id
    saved(tmp_path / "classes.txt", "person\nbicycle\n")
    assert find_box_files(tmp_path, ["gate", "yard"]) == {"gate": tmp_path, "yard": tmp_path}
    boxes = read_boxes(tmp_path, "gate_2")
    assert boxes.at(3) == pytest.approx(np.array([[0.2, 0.4, 0.1, 0.2, 0.9], [0.4, 0.3, 0.2, 0.4, 0.25]]))
    assert (boxes.relative, boxes.labels.tolist()) == (True, ["person", "2"])
    assert read_boxes(tmp_path, "gate").rows[:, 4].tolist() == [1]


def test_a_yolo_file_is_not_taken_for_the_table_of_a_clip_with_its_name(tmp_path):
    for name in "gate_2", "gate_2_3":
        saved(tmp_path / f"{name}.txt", YOLO)
    assert set(find_box_files(tmp_path, ["gate", "gate_2"]).values()) == {tmp_path}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("gate_0.txt", YOLO, "count frames from 1"),
        ("gate_0.txt", "", "count frames from 1"),
        ("gate_1.txt", "0 120 80 30 40", "no shares of the picture"),
        ("gate_1.txt", "0" + " 0.5" * 8, "9 values"),
        ("yard_1.txt", YOLO, "such as yard_1.txt, and none of clip gate"),
    ],
)
def test_a_faulty_yolo_folder_is_refused(tmp_path, name, content, message):
    saved(tmp_path / name, content)
    with pytest.raises(InputError, match=message):
        read_boxes(find_box_files(tmp_path, ["gate"])["gate"], "gate")


@pytest.mark.parametrize(
    ("content", "classes", "doubt"),
    [
        ("", None, "has no box"),
        ("frame,x1,y1,x2,y2\n", None, "has no box"),
        ("[]", None, "has no box"),
        (TABLE, ["dog"], "it has person, traffic light"),
        ("1,1,5,5,9,9,1", ["dog"], "have no classes"),
        ("".join(f"1,1,{n},{n},{n + 9},{n + 20},1\n" for n in range(30)), None, "look like corners"),
    ],
)
def test_boxes_that_cannot_serve_are_doubted(tmp_path, content, classes, doubt):
    (found,) = BoxFile(saved(tmp_path / "boxes.txt", content), classes=classes).doubts((640, 480), 10)
    assert doubt in found


def test_classes_pick_rows_and_a_recipe_gives_them_again(tmp_path):
    chosen = BoxFile(saved(tmp_path / "boxes.csv", TABLE), classes=["Person"])
    assert BoxFile(*json.loads(json.dumps(chosen.recipe))).boxes.rows.tolist() == ROWS[:1]
    assert not list(chosen.doubts((640, 480), 10))


@pytest.mark.slow
@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from([("gate.csv", TABLE), ("gate.json", json.dumps(COCO)), ("gate_1.txt", YOLO)]),
    st.lists(st.tuples(st.integers(0, 160), st.text('09-.,; e"#\n\0[]{}x', max_size=4)), max_size=4),
)
def test_a_mangled_file_gives_proper_boxes_or_a_refusal(tmp_path, sample, edits):
    name, text = sample
    for place, piece in edits:
        text = text[:place] + piece + text[place + 1 :]
    path = saved(tmp_path / name, text)
    with suppress(InputError):
        boxes = read_boxes(tmp_path if "_" in name else path, "gate")
        assert np.isfinite(boxes.rows).all() and (boxes.rows[:, 2:4] >= 0).all() and (boxes.frames > 0).all()
