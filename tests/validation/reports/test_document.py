"""Any document, in each format, with text that is awkward for it."""

import re
import shutil
import subprocess
import warnings
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmapq import BmapqWarning, InputError
from bmapq.validation.reports.document import (
    Document,
    Facts,
    Heading,
    Listing,
    Picture,
    Table,
    Text,
)
from bmapq.validation.reports.html import html_page
from bmapq.validation.reports.latex import latex_text
from bmapq.validation.reports.saving import save_document
from bmapq.validation.reports.style import curve_style, drawn, label_times, save_figure

AWKWARD = "[1] \\input{x} 100% a_b & $x^2$ #1 ~ <b> -- \x1b 待ち ^^5c"


def document(text):
    table = Table(["name", "value"], [[text, "1"], [text, "2"]], glosses={0: text}, notes={1: text})
    blocks = [Heading(text), Text(text), Facts([(text, text)] * 2), table, Listing(f"{text}\n\nb")]
    return Document(text, text, blocks)


def titled(text, **options):
    return Picture(lambda figure: figure.subplots().set_title(text), "a picture", **options)


@given(st.text("\\{}%&$#_^~[]ab \n\r\x00é中"))
def test_no_text_adds_a_command_or_a_column_to_latex(text):
    def structure(latex):
        spelt = r"\\[&%$#_{}]|\\text[a-z]+\{\}|\\bmapqchar\{.\}\{\w+\}|\{[][]\}"
        body = re.sub(spelt, "", latex.partition("ttfamily")[0])
        return re.findall(r"\\[a-z]+|[\\{}%&$#_^~]", body)

    assert structure(latex_text(document(f"a{text}"))) == structure(latex_text(document("a")))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles_alone_and_inside_a_paper(tmp_path):
    save_document(document(AWKWARD), tmp_path / "alone.tex")
    paper = r"\documentclass{article}\begin{document}\input{alone}\typeout{AFTER}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    for name in ("alone.tex", "paper.tex"):
        line = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", name]
        result = subprocess.run(line, cwd=tmp_path, capture_output=True, timeout=60)
        assert result.returncode == 0, result.stdout
    assert b"\nAFTER" in result.stdout


def test_a_phone_gets_labelled_cells_and_a_narrower_picture():
    table = Table(["a", "b", "c", "d"], [["x", "1", "2", "agree"]])
    page = html_page(Document("t", "a", [table, titled("wide", size=(9, 3))]))
    assert re.findall(r'<td data-label="(\w)"', page) == ["b", "c", "d"]
    wide, narrow = map(float, re.findall(r'viewBox="0 0 ([\d.]+)', page))
    assert narrow < 375 < wide


def test_an_svg_with_any_text_is_valid_and_silent(tmp_path):
    with warnings.catch_warnings(action="error"):
        save_figure(drawn(titled(AWKWARD)), tmp_path / "plot.svg")
    text = "".join(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    assert AWKWARD.replace("\x1b", "\N{REPLACEMENT CHARACTER}") in text


@pytest.mark.parametrize("name", ["plot.png", "plot.pdf"])
def test_missing_glyphs_get_one_plain_warning(name, tmp_path):
    with pytest.warns(BmapqWarning, match="no 待ち, so boxes") as caught:
        save_figure(drawn(titled(AWKWARD)), tmp_path / name)
    assert len(caught) == 1


def test_any_two_curves_differ_by_more_than_colour():
    assert len({(s["linestyle"], s["marker"]) for s in map(curve_style, range(40))}) == 40


def test_times_are_ticked_at_round_units():
    axes = drawn(Picture(lambda figure: figure.subplots().plot([0, 3000], [0, 1]), "")).axes[0]
    label_times(axes.xaxis)
    assert {"0", "10 min", "50 min"} < {label.get_text() for label in axes.get_xticklabels()}


def test_an_unknown_ending_names_the_known_ones(tmp_path):
    with pytest.raises(InputError, match=r"\.html, \.md, \.tex or \.pdf"):
        save_document(document("a"), tmp_path / "report.docx")
