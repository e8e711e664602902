import csv
import io
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

from bmapq import Exponential, Poisson, Queue, Start
from bmapq.files import Scenario
from bmapq.model import Metric
from bmapq.validation import Suite, validate, validate_all
from bmapq.validation.reports import panels, sentences
from bmapq.validation.reports.style import drawn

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
        "customers.mean@departure:",
        "Warm-up",
        "P(wait > x)",
        Metric.parse("server.busy").meaning,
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
    outcomes = {
        case.get("name"): [child.tag for child in case if child.tag != "system-out"]
        for case in root.iter("testcase")
    }
    assert outcomes["server.busy"] == []
    assert outcomes["wait.mean"] == ["failure"]
    assert outcomes["loss_probability"] == ["skipped"]
    assert outcomes["scenario"] == ["error"]
    assert [root.get(key) for key in ("tests", "failures", "errors")] == ["14", "1", "1"]
    assert "skipped" not in root.attrib
    assert int(root[0].get("skipped")) == list(outcomes.values()).count(["skipped"])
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


@pytest.fixture(scope="module")
def timed():
    """M/M/1 at load 0.5, in milliseconds: P(wait > x) = exp(-x / 40 ms) / 2."""
    return validate(Queue(Poisson("25/s"), Exponential("20ms")), seed=1, jobs=1)


def test_a_report_opens_with_the_answer_in_two_sentences(timed, suite):
    first, second = sentences.answer(timed).split(". ")
    assert re.search(r"were set against simulation: all \d+ checks agree$", first)
    assert second == "The mean wait is 20 ms, the mean latency is 40 ms and the p99 wait is 156 ms."
    assert ". For wait.mean, the expected 1.1 is 10% above" in sentences.answer(suite.reports[0])


def test_times_have_units_for_people_and_not_for_programs(timed, tmp_path):
    assert re.search(r"wait\.mean +20 ms", str(timed))
    assert "wait.mean & 20 ms &" in written(timed, tmp_path / "report.tex")
    assert timed.to_dict()["metrics"]["wait.mean"]["exact"] == pytest.approx(0.02)


def test_the_tail_is_on_a_log_scale_and_a_counts_cdf_in_steps(timed):
    tail, level, *_ = (drawn(picture).axes[0] for picture in panels.pictures(timed))
    x, y = tail.lines[0].get_data()
    assert tail.get_yscale() == "log"
    assert y == pytest.approx(np.exp(-x / 0.04) / 2, rel=1e-6)
    assert y.min() < 0.001
    assert tail.get_xticklabels()[1].get_text().endswith(" ms")
    steps = next(line for line in level.lines if line.get_label() == "exact")
    counts, cdf = map(np.array, steps.get_data())
    assert steps.get_drawstyle() == "steps-post"
    assert counts.tolist() == list(range(len(counts)))
    assert cdf == pytest.approx(1 - 0.5 ** (counts + 1))


def test_figures_as_pdf(tmp_path):
    validate(QUEUE, ["server.busy"], seed=1, customers=2000).save(tmp_path / "figures.pdf")
    assert b"/Count 2" in (tmp_path / "figures.pdf").read_bytes()  # the checks, and the warm-up
