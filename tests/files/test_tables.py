import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmapq.files.tables import DelimitedText
from bmapq.model import InputError

GAPS = [0.25, -1.5, 1234.5]


@pytest.mark.parametrize(
    "text",
    [
        "id,gap\n1,0.25\n2,-1.5\n3,1234.5",
        "ID ,GAP ,\n1, 0.25,\n\n  \n2, −1.5,\n3, 1234.5,\n,,\n",
        '"id","gap"\n"1","0.25"\n"2","-1.5"\n"3","1,234.5"\n',
        "id;gap\n1;0,25\n2;-1,5\n3;1.234,5\n",
        "id\tgap\n1\t0,25\n2\t-1,5\n3\t1234,5\n",
        "id\tgap\n1.5\t0,25\n2.5\t-1,5\n3.5\t1234,5\n",
        "sep=|\nid|gap\n1|0.25\n2|-1.5\n3|1234.5\n",
        "id   gap\n--   ---\n 1   0.25\n 2  -1.5\n 3   1234.5\n",
        "id gap\n1 0,25\n2 -1,5\n3 1234,5\n",
        "gap\n0,25\n-1,5\n1234,5\n",
        "# made by savetxt\n# id,gap\n1,0.25\n2,-1.5\n# a pause\n3,1234.5\n",
        "Weekly report,\nExported,2024-01-31\n\nid,gap\n1,0.25\n2,-1.5\n3,1234.5\nTotal,1233.25\n",
        "Rows,3\nid,gap\n1,0.25\n2,-1.5\n3,1234.5\n",
        "id,gap\n-,ms\n1,0.25\n2,-1.5\n3,1234.5\n",
        "id,gap\n1,0.25\nid,gap\n2,-1.5\n3,1234.5\n",
        'note,gap\n"a; b\nc",0.25\n"d; e",-1.5\n"f; g",1234.5\n',
        "t gap\n2024-01-31 10:00:00 0.25\n2024-01-31 10:00:01 -1.5\n2024-01-31 10:00:02 1234.5\n",
    ],
)
def test_layouts_give_the_same_column(text):
    table = DelimitedText(text, "f")
    assert table.numbers(table.find("gap")).tolist() == GAPS


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-31 10:00:00.5",
        "2024-01-31 10:00:00,500",
        "Wed, 31 Jan 2024 10:00:00 GMT",
        "Jan 31, 2024 10:00:00 PM",
        "Wed Jan 31 10:00:00 UTC 2024",
        "31.01.2024 10:00:00 +01:00",
    ],
)
@pytest.mark.parametrize("rest", ["", " INFO served, at last"])
def test_a_timestamp_stays_in_one_cell(stamp, rest):
    assert DelimitedText(f"{stamp}{rest}\n" * 3, "f").cells(0) == [stamp] * 3


def test_a_web_server_log():
    line = '127.0.0.1 - - [31/Jan/2024:10:00:00 +0000] "GET /a,b HTTP/1.1" 200 51\n'
    table = DelimitedText(line * 2, "f")
    assert table.cells(3) == ["31/Jan/2024:10:00:00 +0000"] * 2
    assert table.numbers(6).tolist() == [51, 51]


def test_a_comma_that_may_be_decimal_is_pointed_out():
    assert DelimitedText("0,05\n1,5\n", "f").numbers(0).tolist() == [0.05, 1.5]
    assert DelimitedText("2\n1,5\n", "f").numbers(0).tolist() == [2, 1.5]
    doubtful = DelimitedText("0,5\n1,5\n", "f")
    assert doubtful.width == 2
    assert "was read as 2 columns" in doubtful.notices[0]
    assert DelimitedText("0,5\n1,5\n", "f", comma_separates=True).notices == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,n/a\n2,3\n3,4\n", "line 2, column 'b': 'n/a' is not a finite number"),
        ("1,n/a\n2,3\n3,4\n", "line 1, column 2: 'n/a'"),
        ("a,b\n1,2\n\n2,NaN\n", "line 4, column 'b': 'NaN'"),
        ("a,b\n1,2\n2\n3,4\n", "line 3, column 'b': the cell is empty"),
        ("b\n1\n#DIV/0!\n3\n", "line 3, column 'b': '#DIV/0!'"),
        ("b\n#N/A\n1\n3\n", "line 2, column 'b': '#N/A'"),
        ("b\nn/a\n1\n3\n", "line 2, column 'b': 'n/a'"),
        ("a,b\n1,2\n2,1,234.5\n3,4\n", "line 3: 3 cells in a table of 2"),
        ('a,b\n1,"1,234"\n2,"2,500"\n', "line 2, .* may mark decimals or thousands"),
        ("a;b\n1;0,5\n2;0.25\n", "line 3, .* another decimal mark"),
        ('a,b\n1,2\n2,"3\n3,4\n', "line 3: a quotation mark"),
        ("b\nabout 2\n1\n3\n", "line 2, column 'b': 'about 2'"),
        ("a,b\n", "no rows of numbers"),
        (" \n", "is empty"),
    ],
)
def test_a_spoilt_table_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        table = DelimitedText(text, "f")
        table.numbers(table.width - 1)


def test_a_first_value_with_a_word_is_not_dropped_unnoticed():
    assert "'about 2' was taken for the name" in DelimitedText("about 2\n1\n3\n", "f").notices[0]


def test_finding_columns():
    table = DelimitedText("time,Service (ms),x,x\n1,2,3,4\n", "f")
    assert [table.find(name) for name in ("TIME", "service", "Service (ms)", 4)] == [0, 1, 1, 3]
    with pytest.raises(InputError, match="Did you mean 'time'"):
        table.find("tmie")
    with pytest.raises(InputError, match="several columns"):
        table.find("x")


def test_no_row_is_lost_between_blocks_of_a_long_file():
    count = 150_000
    table = DelimitedText("n,half\n" + "".join(f"{n},{n / 2}\n" for n in range(count)), "f")
    assert table.numbers(0).tolist() == list(range(count))
    assert f"line {count + 1}," in str(table.error(count - 1, 0, "problem"))


@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.text('ab ,;"\t|', max_size=6)), min_size=1),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_reads_back(rows, delimiter, quoting):
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerows([("value", "note"), *rows])
    table = DelimitedText(file.getvalue(), "f")
    assert table.numbers(table.find("value")).tolist() == [value for value, _ in rows]


@pytest.mark.parametrize("delimiter", ";\t")
def test_a_dot_that_may_group_thousands_is_asked_about(delimiter):
    text = "n;gap\n1;980\n2;1.250\n3;870\n4;2.100\n".replace(";", delimiter)
    with pytest.raises(InputError, match="line 3.*'1.250' may mark decimals or thousands"):
        DelimitedText(text, "f").numbers(1)
    assert DelimitedText(text, "f", decimal=",").numbers(1).tolist() == [980, 1250, 870, 2100]
    assert DelimitedText(text, "f", decimal=".").numbers(1).tolist() == [980, 1.25, 870, 2.1]
    assert DelimitedText(text.replace("870", "0.5"), "f").numbers(1).tolist() == [
        980,
        1.25,
        0.5,
        2.1,
    ]
