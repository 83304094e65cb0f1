import json
from dataclasses import replace

import pytest
import soundfile

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import AudioSource
from tonemodel.inference.aligner import Aligner
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.search.lattice.paths import best_path, best_paths, hypothesis, syllable_intervals
from tonemodel.search.lattice.source import LatticeSource

UNTIMED = """lmscale=10 wdpenalty=-5
N=3 L=3
I=0
I=1
I=2
J=0 S=0 E=1 W=你 a=-100 l=-1
J=1 S=1 E=2 W=好 a=-200 l=-2
J=2 S=0 E=2 W=您好 a=-350 l=-1
"""


@pytest.fixture
def read(tmp_path):
    soundfile.write(tmp_path / "a.wav", synthesize(Voice(), 0, 1.0).samples, 16_000)
    (tmp_path / "a.slf").write_text(UNTIMED, encoding="utf-8")
    utterance = Utterance("a", AudioSource(tmp_path / "a.wav"), "someone")
    cache = tmp_path / "cache"
    return lambda: LatticeSource(
        tmp_path, [utterance], Pronouncer(), lambda: Aligner.load().backend, cache, Skipped()
    ).read(utterance)


def totals(lattice):
    found = (hypothesis(lattice, path) for path in best_paths(lattice, 2))
    return {one.words: one.acoustic + one.language for one in found}


def test_other_weights_take_the_place_of_an_untimed_lattices_own(read):
    lattice = read()
    assert totals(lattice) == pytest.approx({("你", "好"): -30 - 3 - 1, ("您好",): -35 - 1 - 0.5})
    reweighed = replace(lattice, acoustic_scale=0.02, word_penalty=-4)
    assert totals(reweighed) == pytest.approx({("你", "好"): -6 - 3 - 8, ("您好",): -7 - 1 - 4})


def test_a_cache_that_cannot_be_written_ends_the_run(read, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    with pytest.raises(TonemodelError, match="cache=DIR"):
        read()


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Reads the given files as the results for `someone/a.wav`, whose id is `first`."""
    audio, aligner = tmp_path_factory.mktemp("audio") / "a.wav", Aligner.load().backend
    soundfile.write(audio, synthesize(Voice(), 0, 1.0).samples, 16_000)

    def source(files, **options):
        folder = tmp_path_factory.mktemp("results")
        for name, text in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
        utterances = [Utterance("first", AudioSource(audio), "someone")]
        path = folder if len(files) > 1 else folder / name
        found = LatticeSource(path, utterances, Pronouncer(), lambda: aligner, audio.parent, Skipped(), **options)
        return found, found.read(utterances[0])

    source.frames = soundfile.info(audio).frames // 160
    return source


def test_running_text_is_divided_and_pronounced_as_it_was_written(source):
    found, lattice = source({"a.wav.json": json.dumps({"text": "<|zh|>好，買2個OK。"})})
    assert list(totals(lattice)) == [("好", "买", "两", "个", "OK")]
    syllables = [syllable.label for syllable in syllable_intervals(lattice, best_path(lattice))]
    assert syllables == ["hao3", "mai2", "liang3", "ge4"]  # the comma keeps 好 from rising
    assert found.without_choice == 1


def test_the_words_of_a_list_with_spaces_are_kept(source):
    assert totals(source({"list": "first-2 您 好\nfirst-1 你 們好\n"})[1]) == {("你", "們好"): 0, ("您", "好"): -1}


def test_several_runs_in_a_folder_make_one_list_and_a_bad_file_is_named(source):
    files = {"run10/a.json": '{"text": "您好"}', "run2/a.json": '{"text": "你好"}', "run2/b.json": "{"}
    found, lattice = source(files | {"run2/a.txt": "你好\n"})
    assert totals(lattice) == {("你好",): 0, ("您好",): -1}
    assert found.without_choice == 0
    assert ["not valid JSON" in skip.reason for skip in found.skipped] == [True]


@pytest.mark.parametrize("aligned", [False, True])
def test_kaldis_lattices_take_the_symbol_table_beside_them(source, aligned):
    ids = "_".join("1" * (source.frames // 3))
    files = {"lat.1.txt": f"first\n0 1 1 1,20,{ids}\n0 1 2 2,30,{ids}\n1\n\n", "words.txt": "<eps> 0\n你好 1\n您好 2\n"}
    lattice = source(files, word_aligned=aligned)[1]
    assert totals(lattice) == pytest.approx({("你好",): -3, ("您好",): -5})
    assert [syllable.label for syllable in syllable_intervals(lattice, best_path(lattice))] == ["ni2", "hao3"]
