import codecs
import json
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vparse import Evidence, InputError

TEXT = """\
note = '''
[leaks]
'''
[priors]
flu = 0.05  # in winter
"Erkältung" = 0.2

[strengths.cough]
flu = 0.7
"Erkältung" = 1

[leaks]
cough = 3e-2

[observed]
cough = true
"""
MEANT = Evidence(
    {"flu": 0.05, "Erkältung": 0.2}, {"cough": {"flu": 0.7, "Erkältung": 1}}, {"cough": True}, {"cough": 0.03}
)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("network") / "net.toml"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Evidence.load(path)

    return load


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_it_reads_the_same_however_it_was_saved(load, encoding, mark, end):
    assert load((mark + TEXT.replace("\n", end)).encode(encoding)) == MEANT


def test_accents_are_the_same_composed_or_not(load):
    assert load(TEXT.replace("ä", unicodedata.normalize("NFD", "ä"), 1)) == MEANT


def test_another_code_page_matters_only_outside_comments(load):
    assert load(b"# caf\xe9\n" + TEXT.encode()) == MEANT
    with pytest.raises(InputError, match=r"line 6: .*save the file as UTF-8"):
        load(TEXT.encode("cp1252"))


@pytest.mark.parametrize(
    ("line", "typed", "remedy"),
    [
        (4, "[prior]", "did you mean priors"),
        (5, "flu = 5", "give 0 to 1"),
        (5, "flu = nan", "give 0 to 1"),
        (5, "flu = 0,05", "with a point"),
        (5, "flu = 5%", "with a point"),
        (5, 'flu = "0.05"', "without quotes"),
        (5, "flu = true", "write a number"),
        (5, "bird flu = 0.05", "double quotes"),
        (5, "h5.n1 = 0.05", "name with a dot"),
        (5, "“flu” = 0.05", "curly quotes"),
        (5, "flu\xa0= 0.05", "no-break"),
        (5, '" " = 0.05', "blank"),
        (5, "flu: 0.05", "such as flu = 0.05"),
        (6, "flu = 0.2", "repeats a name"),
        (8, "[strengths.flu]", "another name"),
        (9, "flue = 0.7", "did you mean flu"),
        (10, '"Erkältung" = -0.1', "give 0 to 1"),
        (13, "couhg = 0.1", "did you mean cough"),
        (13, "cough = 2", "give 0, or 1e-30 to 1"),
        (16, "cough = True", "lower case"),
        (16, 'cough = "yess"', "did you mean yes"),
        (16, "cough = often", "in double quotes"),
        (16, "fever = true", "there is no"),
    ],
)
def test_a_mistake_gets_its_line_and_the_remedy(load, line, typed, remedy):
    lines = TEXT.splitlines()
    lines[line - 1] = typed
    with pytest.raises(InputError, match=rf"net\.toml, line {line}: .*{remedy}"):
        load("\r\n".join(lines))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "has no cause"),
        (b"PK\x03\x04word/", "save it as plain text"),
        (rb"{\rtf1\ansi [priors]}", "rich text"),
        (codecs.BOM_UTF16_LE + b"[\0p", "damaged"),
        (b"a = " + b"[" * 5000, "too deeply nested"),
        (b"#" * 2**21, "the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_network_is_refused_with_the_cause(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


@pytest.mark.slow
@given(st.text(st.characters(categories=["L", "P", "Sm"], max_codepoint=0x17F), min_size=1))
def test_any_name_can_be_quoted(load, name):
    assert load(f"[priors]\n{json.dumps(name, ensure_ascii=False)} = 0.5").names == (name,)


@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.text("[]{}=.,'\"#\n 01e-flu", max_size=4))
def test_a_slip_of_the_hand_is_read_or_refused_with_its_line(load, start, length, typed):
    try:
        assert load(TEXT[:start] + typed + TEXT[start + length :]).names
    except InputError as error:
        assert "net.toml, line " in str(error)
