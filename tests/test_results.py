"""The tables of results.md and papers.md have the text of their templates, and the templates' commands are valid."""

import re
from pathlib import Path

import pytest

from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose

SCRIPTS = Path(__file__).parents[1] / "scripts"
TABLES = sorted(path.stem for path in SCRIPTS.glob("benchmarks/tables/templates/*.md"))


@pytest.fixture
def make(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS / "benchmarks/tables")
    return __import__("make")


class Anything(float):
    """A figure, or a section that has every figure."""

    def __getitem__(self, key):
        return self

    def __contains__(self, key):
        return True


class Composing:
    """Checks each command in place of running it."""

    def __init__(self):
        self.commands = set()

    def run(self, command):
        self.commands.add(command)
        return Run(command)

    def script(self, command):
        assert (SCRIPTS / command.split()[0]).is_file()
        return command

    def figure(self, command):
        self.script(command)
        return 0.5


class Run(str):
    __slots__ = ()

    def __getitem__(self, key):
        return "aligner" if key == "folder" else Anything(0.5)


def without_figures(table):
    """The rows' cells, with `#` for each one that holds a figure."""
    rows = [[cell.strip() for cell in row.split("|")] for row in table.splitlines()]
    return [["#" if re.fullmatch(r"([\d.]+% to )?[-<\d.,% ]*\d%?", cell) else cell for cell in row] for row in rows]


@pytest.mark.parametrize("name", TABLES)
def test_a_template_has_valid_commands_and_gives_the_table_of_the_page(make, name):
    experiments = Composing()
    table = make.render(name, experiments)
    for verb, *words in (command.replace("$DATA", "").replace("$", "").split() for command in experiments.commands):
        assert compose(Arguments.parse(verb, words))
    printed = make.marked(name).findall("".join(page.read_text(encoding="utf-8") for page in make.PAGES))
    assert list(map(without_figures, printed)) == [without_figures(table)] * table.startswith("|")


def test_every_marked_table_has_a_template(make):
    pages = "".join(page.read_text(encoding="utf-8") for page in make.PAGES)
    assert set(re.findall(r"^<!-- (\S+) -->$", pages, flags=re.MULTILINE)) <= set(TABLES)


def test_a_run_is_made_once_and_an_interrupted_one_resumes(make, tmp_path, feature_cache, capfd):
    experiments = make.Experiments(tmp_path, tmp_path / "out")
    command = f"train model=syllable_gmm data.utterances=20 cache={feature_cache}"
    first = experiments.run(command)
    capfd.readouterr()
    assert first["tone_accuracy"] > 0.4 and experiments.run(command) == first and not capfd.readouterr().err
    (finished,) = tmp_path.glob("out/*/finished.txt")
    finished.unlink()
    assert experiments.run(command) == first and "resume=" in capfd.readouterr().err
    with pytest.raises(make.MissingInputError, match="aishell3"):
        experiments.run("evaluate data=aishell3 data.root=$AISHELL3")
    with pytest.raises(SystemExit, match="another --out"):
        make.Experiments(tmp_path / "elsewhere", tmp_path / "out")
