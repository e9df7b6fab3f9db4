import re
import shlex

import pytest

import fblmodel as fbl
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pytest.mark.parametrize(
    "line",
    [line for page in PAGES for text in blocks(page, "console") for line in text.splitlines()],
)
def test_commands_run(line, cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert cli(*shlex.split(line.removeprefix("$ fblmodel ")))[0] == 0


def test_the_scenario_file_solves(tmp_path):
    [text] = blocks(ROOT / "docs" / "files.md", "toml")
    (tmp_path / "cell.toml").write_text(text, encoding="utf-8")
    assert fbl.solve(fbl.load_scenario(tmp_path / "cell.toml")).served.all()


def test_ci_runs_the_readmes_test_command():
    [command] = [text.strip() for text in blocks(PAGES[0], "sh") if "pytest" in text]
    assert command in (ROOT / ".ci" / "run").read_text()


def test_every_public_name_exists_and_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in fbl.__all__:
        assert getattr(fbl, name).__doc__
        assert re.search(rf"`{name}\b", reference), name
