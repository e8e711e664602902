import csv
import io
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from scipy import stats

from bmapq import Exponential, Poisson, Queue, Start
from bmapq.files import Scenario
from bmapq.validation import Suite, validate, validate_all

AWKWARD = "=1+1 <script>alert(1)</script> $x^$ | *b* [a](b) ``` \x1b[31m"
QUEUE = Queue(Poisson(0.5), Exponential(1.0), buffer=60, start=Start(5))
CURVE = tuple(f"customers.mean@departure={n}" for n in range(1, 9))


@pytest.fixture(scope="module")
def suite():
    """Every verdict, a curve, a distribution and a refusal."""
    mixed = Scenario(
        QUEUE,
        name=AWKWARD,
        description=AWKWARD,
        metrics=("server.busy", "loss_probability", *CURVE),
        expected={"wait.mean": 1.1},
    )
    unstable = Scenario(Queue(Poisson(2), Exponential(1)), name="Overloaded")
    return validate_all([mixed, unstable], seed=1, jobs=1, budget=1_000_000)


def written(result, path):
    result.save(path)
    text = path.read_text(encoding="utf-8")
    assert "\x1b" not in text
    return text


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.ids, self.text = [], [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [v for key, v in attributes if key in ("src", "href", "xlink:href")]
        self.ids += [value for key, value in attributes if key == "id"]

    def handle_data(self, data):
        self.text += data if self.tags[-1:] not in (["style"], ["title"]) else ""


def test_the_page_is_self_contained_and_leads_with_the_verdict(suite, tmp_path):
    page = Page(written(suite, tmp_path / "report.html"))
    assert page.text.split()[0] == "Disagree:"
    assert "script" not in page.tags
    assert page.addresses
    assert all(address[1:] in page.ids for address in page.addresses)
    assert len(set(page.ids)) == len(page.ids)
    for words in (
        AWKWARD[:30],
        "Room for 60",
        "P(wait ≤ x)",
        "customers.mean@departure: ",
        "Warm-up",
        "never seen",
        "unstable",
        'kind = "poisson"',
        "--seed 1 --budget 1000000",
        "NumPy",
    ):
        assert words in page.text


def test_markdown(suite, tmp_path):
    text = written(suite, tmp_path / "report.md")
    prose = re.sub(r"(?ms)^(`{3,})\w+\n.*?^\1$", "", text)
    assert "kind =" in text
    assert "kind =" not in prose
    assert r"\<script\>alert(1)\</script\> \$x^\$ \| \*b\* \[a\](b)" in prose
    assert not re.search(r"(?<!\\)[<$`\[]", prose)


def test_csv(suite, tmp_path):
    rows = list(csv.DictReader(io.StringIO(written(suite, tmp_path / "report.csv"))))
    assert rows[0]["scenario"].startswith("'=1+1")
    assert float(rows[0]["exact"]) == pytest.approx(0.5)
    assert {*CURVE, "wait distribution"} < {row["metric"] for row in rows}
    assert "unstable" in rows[-1]["reason"]


def test_junit(suite, tmp_path):
    root = ElementTree.fromstring(written(suite, tmp_path / "report.xml"))
    outcomes = {case.get("name"): [child.tag for child in case] for case in root.iter("testcase")}
    assert outcomes["server.busy"] == []
    assert outcomes["wait.mean"] == ["failure"]
    assert outcomes["loss_probability"] == ["skipped"]
    assert outcomes["scenario"] == ["error"]
    assert [root.get(key) for key in ("tests", "failures", "errors")] == ["14", "1", "1"]
    assert root[0].get("name").startswith("=1+1 <script>")


def test_json(suite, tmp_path):
    document = json.loads(written(suite, tmp_path / "report.json"))
    assert document["scenarios"][0]["scenario"] == AWKWARD
    assert document["scenarios"][0]["metrics"]["wait.mean"]["expected"] == 1.1


def test_notebook_and_terminal(suite):
    for result in (suite, suite.reports[0]):
        page = Page(result._repr_html_())
        assert "table" in page.tags
        assert "script" not in page.tags
        assert AWKWARD[:30] in page.text
        assert AWKWARD[:30] in str(result)
        assert "\x1b" not in str(result)


def test_a_model_that_has_no_file_form_still_gets_a_report(tmp_path):
    report = validate(Queue(Poisson(0.5), stats.rayleigh()), ["server.busy"], seed=1, customers=20)
    assert "only in Python" in written(report, tmp_path / "one.html")
    assert "SciPy distribution" in written(Suite((report,)), tmp_path / "one.md")
