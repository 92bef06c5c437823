"""Label files: tables as people and spreadsheets save them, and the UCSD scripts."""

import csv
import io
import zipfile
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from vparse.errors import InputError
from vparse.evaluate.truth import read_truth

TABLE = "clip,first,last\ngate,5,90\ncafé,,\ngate,140,1200\n"
SCRIPT = """TestVideoFile = {};
TestVideoFile{end+1}.gt_frame = [5:90, 140:200];
TestVideoFile{end+1}.gt_frame = [];
"""
FUZZ = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])


def truth_of(folder, content, name="labels.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_truth(folder / name)


@pytest.mark.parametrize(
    "content",
    [
        *(
            TABLE.encode(code)
            for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(TABLE.replace(",", mark) for mark in (";", "\t", " , ")),
        *(TABLE.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",,\n")),
        TABLE.upper(),
        TABLE.replace("gate", ' "gate" '),
        TABLE.replace("é", "e\u0301"),
        TABLE.replace("gate", "gate.mp4"),
        TABLE.replace("1200", "1200.0"),
        "sep=;\n" + TABLE.replace(",", ";"),
        "Labels, May\n\n" + TABLE,
        TABLE + "other,x,y\n",
        'note,Last,First,Clip\n"a, b",90,5,"gate"\n,,,café\n"two\nlines",1200,140,gate',
    ],
)
def test_a_table_means_the_same_however_it_was_saved(tmp_path, content):
    truth = truth_of(tmp_path, content)
    assert (truth.ranges("gate"), truth.ranges("café")) == (((5, 90), (140, 1200)), ())


def test_a_range_includes_both_ends(tmp_path):
    flags = truth_of(tmp_path, TABLE).abnormal("gate", [4, 5, 90, 91, 140])
    assert flags.tolist() == [False, True, True, False, True]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("gate,0,5", "line 2: frames 0 to 5 are no range"),
        ("gate,9,5", "line 2: frames 9 to 5 are no range"),
        ("gate,5,", "line 2: last is ''"),
        ("gate,5,1.200", "line 2: last is '1.200'"),
        ("gate,5,1,200", "line 2: it has more cells"),
        ("gate,0:05,0:09", "line 2: first is '0:05'"),
        ("gate,1,2\n,5,9", "line 3: the clip is empty"),
        ("gate,1,2\ngate,,", "another row calls this clip all normal"),
        ("gate,1,2\nGATE,5,9", "both gate and GATE"),
        ("gate1,1,2", r"no labels for clip gate \(the closest name there is gate1\)"),
        ('gate,1,2\n"yard,1,2\ngate,5,9', "check its quotes"),
        ("", "has no rows"),
    ],
)
def test_an_ambiguous_row_is_refused_with_its_place(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        truth_of(tmp_path, f"clip,first,last\n{rows}\n").ranges("gate")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("clip,start,last\ngate,1,2", "no column 'first'"),
        ("clip,first,last,last\ngate,1,2,3", "'last' twice"),
        (TABLE.encode("cp1252"), "save the file as UTF-8"),
        ("x" * 2**21, "check that it is a table"),
        ("", "no column 'clip'"),
    ],
    ids=range(5),
)
def test_a_file_that_is_no_such_table_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        truth_of(tmp_path, content)


def test_a_workbook_is_refused_with_the_remedy(tmp_path):
    with zipfile.ZipFile(tmp_path / "labels.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(InputError, match="save it as CSV"):
        read_truth(tmp_path / "labels.xlsx")


@pytest.mark.parametrize(
    "content",
    [
        SCRIPT,
        SCRIPT.replace("\n", "\r\n").encode("utf-16"),
        SCRIPT.replace(", ", " ...\n "),
        SCRIPT.replace(":", " : "),
        SCRIPT.replace("end+1", "1", 1).replace("end+1", "2"),
        "% TestVideoFile{end+1}.gt_frame = [1:2];\n%{\nnot code\n%}\n" + SCRIPT,
    ],
)
def test_a_script_labels_the_clips_in_order(tmp_path, content):
    truth = truth_of(tmp_path, content, "UCSDped1.m")
    assert (truth.ranges("Test001"), truth.ranges("Test002")) == (((5, 90), (140, 200)), ())


@pytest.mark.parametrize(
    "old, new", [("5:90", "5:2:90"), ("5:90", "90:5"), ("200]", "200]+1"), ("end+1", "end")]
)
def test_a_script_that_needs_matlab_is_refused(tmp_path, old, new):
    with pytest.raises(InputError, match="line 2"):
        truth_of(tmp_path, SCRIPT.replace(old, new), "UCSDped1.m")


def test_a_test_folder_that_lacks_some_clips_keeps_the_others_labels(tmp_path):
    for name in "UCSDped1.m", "UCSDped1.m~", "._UCSDped1.m":
        (tmp_path / name).write_text(SCRIPT)
    (tmp_path / "Test002").mkdir()
    assert read_truth(tmp_path).ranges("Test002") == ()


def test_a_script_for_other_names_needs_as_many_clips_as_lines(tmp_path):
    for name in "cam10.mp4", "cam9.mp4":
        (tmp_path / name).touch()
    assert truth_of(tmp_path, SCRIPT, "labels.m").ranges("cam10") == ()
    (tmp_path / "cam1.mp4").touch()
    with pytest.raises(InputError, match="labels 2 clips, but 3"):
        read_truth(tmp_path)


def test_a_folder_needs_exactly_one_label_file(tmp_path):
    (tmp_path / "Test").mkdir()
    with pytest.raises(InputError, match=r"did you mean .*Test"):
        read_truth(tmp_path)
    (tmp_path / "a.csv").touch()
    (tmp_path / "b.m").touch()
    with pytest.raises(InputError, match="name the label file itself"):
        read_truth(tmp_path)


@pytest.mark.slow
@FUZZ
@given(
    st.dictionaries(
        st.text("abé東 ,;'_1", min_size=1, max_size=5).map("c{}x".format),
        st.lists(st.tuples(st.integers(1, 5000), st.integers(5000, 10**6)), max_size=3),
        min_size=1,
    ),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_whatever_a_csv_writer_saves_reads_back(tmp_path, labels, delimiter, encoding, quoting):
    rows = [(clip, *pair) for clip, ranges in labels.items() for pair in ranges or [("", "")]]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("clip", "first", "last"), *rows])
    truth = truth_of(tmp_path, text.getvalue().encode(encoding))
    assert {clip: list(truth.ranges(clip)) for clip in labels} == labels


@pytest.mark.slow
@FUZZ
@pytest.mark.parametrize(
    ("name", "text", "clip"), [("a.csv", TABLE, "gate"), ("a.m", SCRIPT, "Test001")], ids=["csv", "m"]
)
@given(st.data())
def test_a_mangled_file_gives_proper_ranges_or_a_refusal(tmp_path, name, text, clip, data):
    content = text.encode(data.draw(st.sampled_from(["utf-8", "utf-16"])))
    pieces = st.binary(max_size=4) | st.text('09-.,;:"[]%=\n\0²', max_size=4).map(str.encode)
    for start, removed, piece in data.draw(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), pieces))):
        place = round(start * len(content))
        content = content[:place] + piece + content[place + removed :]
    with suppress(InputError):
        assert all(1 <= first <= last for first, last in truth_of(tmp_path, content, name).ranges(clip))


def test_the_real_labels_are_read(data):
    ped1, ped2 = (read_truth(data / name / "Test") for name in ("UCSDped1", "UCSDped2"))
    assert (len(ped1.readers), len(ped2.readers)) == (36, 12)
    assert (ped1.ranges("Test005"), ped2.ranges("Test001")) == (((5, 90), (140, 200)), ((61, 180),))
    assert [len(masks) for clip in ped1.readers if (masks := ped1.masks(clip))] == [200] * 10
    assert read_truth(data / "UMN" / "labels.csv").ranges("clip01") == ((510, 610),)
