"""The examples in the README and the manual run, and their links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import matplotlib
import pytest
from click.testing import CliRunner

from bmapq.cli.main import main
from bmapq.files import loads

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
STATUS_SHOWN_BY = {1: r"(?i)\bdisagree", 2: r"(?m)^Error:", 3: r"(?i)\binconclusive"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_console(block):
    """Run each `$ bmapq` line. It must succeed, unless the output shown under it says otherwise."""
    for entry in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        line, _, shown = entry.partition("\n")
        program, *words = shlex.split(line, comments=True)
        if program != "bmapq":
            continue
        redirected = words[-2:-1] == [">"]
        result = CliRunner().invoke(main, words[:-2] if redirected else words)
        statuses = {status for status, sign in STATUS_SHOWN_BY.items() if re.search(sign, shown)}
        allowed = statuses if 2 in statuses else statuses | {0}
        assert result.exit_code in allowed, f"$ {line}\n{result.output}"
        assert "a bug in bmapq" not in result.stderr
        if redirected:
            Path(words[-1]).write_text(result.stdout, encoding="utf-8")


def run_toml(block):
    if named := re.match(r"# ([\w.-]+\.toml)\n", block):
        Path(named[1]).write_text(block, encoding="utf-8")
    if named := re.match(r"# add to ([\w.-]+\.toml)\n", block):
        before = Path(named[1]).read_text(encoding="utf-8")
        Path(named[1]).write_text(f"{before}\n{block}", encoding="utf-8")
    if "[arrivals]" in block and "[service]" in block:
        loads(block)


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert len(BLOCK.findall(text)) * 2 == len(re.findall(r"(?m)^ *```", text)), "an open fence"
    namespace = {"__name__": "__main__"}
    for match in BLOCK.finditer(text):
        indent, language, block = match.groups()
        block = re.sub(f"(?m)^{indent}", "", block)
        if language == "python":
            lines_above = "\n" * text.count("\n", 0, match.start(3))
            exec(compile(lines_above + block, str(page), "exec"), namespace)
        elif language == "console":
            run_console(block)
        elif language == "toml":
            run_toml(block)


@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/**/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_was_executed_and_still_runs(path):
    matplotlib.use("agg")
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    namespace = {"__name__": "__main__"}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        assert cell["outputs"]
        exec(compile("".join(cell["source"]), str(path), "exec"), namespace)


def anchors(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"(?m)^#+ (.*)$", prose)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(
        r"\]\((?!\w+:)([\w./-]+\.\w+|[\w./-]+/|(?=#))#?([\w-]*)\)", prose
    ):
        target = page.parent / path if path else page
        assert target.exists(), f"{page.name} links to {path}"
        if anchor and target.suffix == ".md":
            assert anchor in anchors(target), f"{page.name} links to {path}#{anchor}"


def test_a_failing_command_fails_its_page():
    with pytest.raises(AssertionError, match="no bundled scenario"):
        run_console("$ bmapq scenarios no-such-thing\n")
    run_console("$ bmapq scenarios no-such-thing\nError: there is no bundled scenario\n")


def test_the_files_that_contributors_are_sent_to_exist():
    text = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w-]+/[\w./-]*)`", text)
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []
