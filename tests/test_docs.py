"""The documentation's examples and commands run, and its links resolve."""

import re
import shlex
from decimal import Decimal

import pytest

import fblmodel as fbl
from support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = [ROOT / "docs" / "tutorial.md", ROOT / "docs" / "cell-tutorial.md"]
NUMBER = re.compile(r"(-?\d+\.\d*(?:e[-+]\d+)?)")
RESIDUAL = re.compile(r"(?<=KKT residual: passed \()\S+")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """The anchors that GitHub gives to the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def words_and_numbers(output):
    """Without the residual, whose digits depend on the machine."""
    parts = NUMBER.split(RESIDUAL.sub("", output))
    return " ".join(parts[::2]).split(), [Decimal(number) for number in parts[1::2]]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p not in TUTORIALS], ids=lambda p: p.name
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda p: p.name)
def test_a_tutorial_shows_what_its_code_prints(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pattern = r"```python\n(.*?)```\s*(?:```text\n(.*?)```)?"
    namespace = {}
    for code, shown in re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL):
        exec(compile(code, page.name, "exec"), namespace)
        words, numbers = words_and_numbers(capsys.readouterr().out)
        shown_words, shown_numbers = words_and_numbers(shown)
        assert words == shown_words
        for number, expected in zip(numbers, shown_numbers, strict=True):
            last_digit = Decimal(1).scaleb(expected.as_tuple().exponent)
            assert abs(number - expected) <= max(last_digit, abs(expected) / 100_000), code
    assert (tmp_path / f"{page.stem}.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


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
