"""The manual's examples run, and print what it says they print.

Blocks marked python and sh run in order, one folder a page. A text block is the output of the block
before it. A bash block installs, needs a cluster or takes minutes, so only its flags are checked.
A py block needs PyTorch, and runs where that is installed.
"""

import importlib.util
import inspect
import operator
import re
import shlex
import shutil
from pathlib import Path

import pytest

import lsfd_opt as lo
from lsfd_opt.cli.main import _parse
from lsfd_opt.files.formats.problem import KEYS
from lsfd_opt.network.fields import DEFAULTS
from tests.support import REFERENCE, ROOT

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks_of(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", text_of(page), re.M | re.S)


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
            if importlib.util.find_spec("torch"):
                exec(compile(code, page, "exec"), names)
        else:
            assert language == "matlab"


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target.name), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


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
