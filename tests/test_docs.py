"""The manual's examples run, and print what it says they print.

Blocks marked python and sh run in order, one folder a page. A text block is the output of the block
before it. A bash block installs, needs a cluster or takes minutes, so only its flags are checked.
A py block needs PyTorch, and runs where that is installed.
"""

import inspect
import operator
import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest

import lsfd_opt as lo
from docs.run_tutorials import TUTORIALS, executed
from lsfd_opt.cli.main import _parse
from lsfd_opt.files.formats.problem import KEYS
from lsfd_opt.network.fields import DEFAULTS
from tests.support import REFERENCE, ROOT

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks_of(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", text_of(page), re.M | re.S)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)])
def test_examples(page, tmp_path, monkeypatch, cli, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "problems", "problems")
    shutil.copy(REFERENCE / "cell-free-book.mat", "setup.mat")
    names, output = {}, ""
    for language, code in blocks_of(page):
        commands = [shlex.split(line, comments=True) for line in re.findall(r"lsfd-opt (.*)", code)]
        if language == "python":
            exec(compile(code, page, "exec"), names)
            output = capsys.readouterr().out
        elif language == "sh":
            assert len(commands) == len(code.splitlines())
            for arguments in commands:
                status, output, errors = cli(*arguments)
                assert status == 0, errors
        elif language == "bash":
            parsed = [_parse(arguments) for arguments in commands]
            if parsed and parsed[-1].command == "solve":
                output = cli(*commands[-1])[1]
        elif language == "toml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "text":
            assert set(code.splitlines()) - {"..."} <= set(output.splitlines()), output
        elif language == "py":
            pytest.importorskip("torch")
            exec(compile(code, page, "exec"), names)
        else:
            assert language in ("matlab", "bibtex", "bat")


def prose_of(path):
    if path.suffix != ".ipynb":
        return path.read_text(encoding="utf-8")
    cells = nbformat.read(path, as_version=4).cells
    return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


@pytest.mark.parametrize("path", [*PAGES.values(), *TUTORIALS], ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose_of(path)):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose_of(target), re.M)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs


def printed_words(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    return re.findall(r"[\d.]+|\w+", " ".join(output.get("text", "") for output in outputs))


def same_as_printed(first, second):
    """A number's last digit may be rounded the other way on another processor."""
    if not re.fullmatch(r"\d+\.?\d*", first):
        return first == second
    last_digit = 10.0 ** -max(len(word.partition(".")[2]) for word in (first, second))
    return abs(float(first) - float(second)) < 1.5 * last_digit


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_a_tutorial_runs_and_prints_what_is_saved(path, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    saved = nbformat.read(path, as_version=4)
    fresh = executed(path)
    for pair in zip(printed_words(fresh), printed_words(saved), strict=True):
        assert same_as_printed(*pair), pair
    for notebook in (saved, fresh):
        last = [cell for cell in notebook.cells if cell.cell_type == "code"][-1].outputs[-1]
        assert "image/png" in last.get("data", {}) or last.text.count("True") == 3


def test_the_reference_and_the_citation_are_current():
    reference = (ROOT / "docs" / "reference.rst").read_text(encoding="utf-8")
    assert {*re.findall(r"\.\. auto\w+:: (\w+)", reference), "__version__"} == set(lo.__all__)
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"version: {lo.__version__}" in citation.splitlines()


def test_the_api_page_lists_every_name_and_argument():
    text = text_of("api.md")
    assert set(lo.__all__) - set(re.findall(r"`(\w+)", text)) == {"__version__"}
    shared = {"decoding", "weights", "iterations", "tol"}
    for name, listed in re.findall(r"`([\w.]+)\(([^`]*)\)`", text):
        if name.split(".")[0] in set(lo.__all__) - {"Scenario"}:
            real = set(inspect.signature(operator.attrgetter(name)(lo)).parameters)
            assert real - shared <= set(re.findall(r"\w+", listed)) <= real, name


def test_the_tables_of_fields_and_keys_are_current():
    listed = dict(re.findall(r"^\| `(\w+)` \| (\S*) \|", text_of("commands.md"), re.M))
    shown = {
        name: "" if value is None else str(value).lower().removesuffix(".0")
        for name, value in DEFAULTS.items()
    }
    assert listed == shown
    for table in ("solve", "sweep"):
        row = re.search(rf"^\| `\[{table}\]` \|(.*)", text_of("files.md"), re.M)[1]
        assert set(re.findall(r"`(\w+)`", row)) == set(KEYS[table]) - {"vary"}


def test_the_gallery_has_every_script():
    assert [x.name for x in ROOT.glob("problems/*.py") if x.name not in text_of("gallery.md")] == []
