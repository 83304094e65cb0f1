"""The README and the manual: their commands run, in the order written, and their links lead somewhere."""

import doctest
import re
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

from tonemodel.corpus.demo import demo_corpus

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tonemodel ")]


@pytest.fixture(scope="module")
def material(tmp_path_factory, feature_cache):
    """`DIR`, a small corpus in the `folder` layout, and `clip.wav`."""
    folder = tmp_path_factory.mktemp("material")
    for utterance in demo_corpus(feature_cache, utterances=15, speakers=5):
        path = folder / "DIR" / utterance.speaker / f"{utterance.id}.wav"
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(utterance.audio.path, path)
        path.with_suffix(".txt").write_text(utterance.text, encoding="utf-8")
    shutil.copy(path, folder / "clip.wav")
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_examples_run(cli, page, material):
    for entry in material.iterdir():
        Path(entry.name).symlink_to(entry)
    for words in commands(page):
        cli(*words)
    for code in blocks(page, "python"):
        if code.startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(code, {}, page.name, None, 0)
            assert doctest.DocTestRunner().run(example).failed == 0
        elif "pyctcdecode" not in code or find_spec("pyctcdecode"):  # no extra can hold it, so scripts/test installs it
            exec(code, {})


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("checkpoints/*.md"))], ids=lambda page: page.stem)
def test_a_pages_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_experiment_of_the_configs_page_composes(cli):
    Path("mine.yaml").write_text(*blocks(ROOT / "docs/configs.md", "yaml"), encoding="utf-8")
    assert "DIR/syllables.ctm" in cli("train", "--cfg", "experiment=mine.yaml", "data.root=DIR").out
