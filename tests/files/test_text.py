import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmapq.files.text import decode, parse_number, read_bytes
from bmapq.model import BmapqWarning, InputError

TEXT = "name = 'Café −1'\nrate = 2\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_encodings_and_line_ends(encoding, line_end):
    assert decode(TEXT.replace("\n", line_end).encode(encoding), "f") == TEXT


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", "Durée d'arrêt –3"),
        ("cp1251", "Время обслуживания заявок в очереди"),
        ("cp932", "待ち行列の表とサービス時間"),
        ("gbk", "排队系统的平均等待时间和服务时间"),
        ("cp949", "대기 행렬의 평균 서비스 시간"),
    ],
)
def test_a_code_page_is_guessed_aloud(encoding, words):
    text = f'rate = 2\nname = "{words}"\n'
    with pytest.warns(BmapqWarning, match="f, line 2: not UTF-8"):
        assert decode(text.encode(encoding), "f") == text


def test_one_stray_byte_does_not_spoil_the_other_letters():
    with pytest.warns(BmapqWarning, match="stray"):
        assert decode("Zoë à Noël ".encode() + b"\xe9", "f") == "Zoë à Noël é"


def test_a_code_fence_goes_and_line_numbers_stay():
    assert decode(b"```toml\na = 1\n```\n", "f") == "\na = 1\n"


@pytest.mark.parametrize("data", [bytes(range(256)) * 4, codecs.BOM_UTF16_LE + b"a\0b"])
def test_what_is_not_text_is_refused(data):
    with pytest.raises(InputError, match="^f: (not a text file|damaged)"):
        decode(data, "f")


@pytest.mark.parametrize(
    ("text", "decimal", "number"),
    [
        ("−1.5e−3", ".", -0.0015),
        (" -1 / 4 ", ".", -0.25),
        ("１２.５", ".", 12.5),
        ("1.5D+02", ".", 150),
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u00a0234,5", ",", 1234.5),
        (",5", ",", 0.5),
    ],
)
def test_spellings_of_numbers(text, decimal, number):
    assert parse_number(text, decimal=decimal) == number


@pytest.mark.parametrize("text", ["", "1/0", "1,5", "0,250", "10²", "nan", "1/2/3", "2**3", "5 s"])
def test_what_is_not_a_number(text):
    assert parse_number(text) is None


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_reads_back_with_either_mark(number):
    assert parse_number(repr(number)) == number
    assert parse_number(repr(number).replace(".", ","), decimal=",") == number


def test_the_size_limit(tmp_path):
    path = tmp_path / "f"
    path.write_bytes(b"12345")
    assert read_bytes(path, limit=5) == b"12345"
    with pytest.raises(InputError, match="larger than the limit"):
        read_bytes(path, limit=4)
