"""`data.encoding` and `encoding` reach a command's text files, and `data.tiers` its ELAN files."""

import numpy as np
import pympi
import pytest
import soundfile
import yaml

import tonemodel
from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.corpus.skipped import Skipped
from tonemodel.formats.text import text_encoding
from tonemodel.pipelines.corpora import Corpus


def opened(config):
    return Corpus(config.data, Skipped(), config.cache)


def corpus(folder, text, encoding):
    folder.mkdir()
    soundfile.write(folder / "a.wav", np.zeros(16000), 16000)
    (folder / "a.txt").write_bytes(text.encode(encoding))
    return ["data=folder", f"data.root={folder}"]


def test_a_short_big5_transcript_asks_for_its_encoding(cli, tmp_path):
    assert "data.encoding=" in cli("align", *corpus(tmp_path / "s", "奧", "big5"), fails=True).err
    assert "unknown encoding 'big6'" in cli("align", "data.encoding=big6", fails=True).err
    assert "data.encoding=" in cli("check", "data=demo", "encoding=big5", fails=True).err


@pytest.mark.parametrize("dictionary_encoding", ["big5", "utf-8"])
def test_transcripts_alignments_and_a_dictionary(tmp_path, dictionary_encoding):
    (tmp_path / "words.txt").write_bytes("奧 ao2\n".encode(dictionary_encoding))
    (tmp_path / "a.ctm").write_bytes(";; 奧\na 1 0.1 0.3 ao4\n".encode("big5"))
    files = [f"data.dictionary={tmp_path}/words.txt", f"data.alignments={tmp_path}/a.ctm"]
    config = compose(
        Arguments.parse(
            "evaluate", [*corpus(tmp_path / "s", "奧", "big5"), *files, "data.encoding=big5", "checkpoint=msptm"]
        )
    )
    read = opened(config)
    [utterance] = read.timed(read.utterances)
    assert (utterance.text, len(utterance.syllables)) == ("奧", 1)
    assert [reading.tone for reading in read.pronouncer.words("奧")[0].readings] == [2]


def test_each_corpus_of_a_mix_has_its_own_encoding(tmp_path):
    corpus(tmp_path / "b", "扁", "gbk")
    corpus(tmp_path / "c", "我们今天去看电影", "gbk")
    mix = [word for name in "bc" for word in (f"+data@mix.{name}=folder", f"mix.{name}.root={tmp_path / name}")]
    words = [*corpus(tmp_path / "a", "奧", "big5"), *mix, "data.encoding=big5", "mix.b.encoding=gbk"]
    config = compose(Arguments.parse("train", words))
    with text_encoding("big5"):  # as while the verb runs
        texts = [Corpus(data, Skipped(), None).utterances[0].text for data in (config.data, *config.mix.values())]
    assert texts == ["奧", "扁", "我们今天去看电影"]


def test_texts_and_word_lists_from_the_command_line_and_from_python(cli, tmp_path):
    (tmp_path / "a.txt").write_bytes("你好\n".encode("big5"))
    (tmp_path / "list.txt").write_bytes("世界 5\n".encode("big5"))
    cli("lm", "texts=a.txt", "word_list=list.txt", "encoding=big5", "out=first")
    tonemodel.lm(texts="a.txt", word_list="list.txt", encoding="big5", out="second")
    for name in "first", "second":
        assert {"你好", "世界"} <= set((tmp_path / name / "lexicon.txt").read_text("utf-8").split())
    with pytest.raises(tonemodel.TonemodelError, match="too short to tell"):
        tonemodel.lm(texts="a.txt", out="third")


def test_a_run_saved_without_the_key_resumes_and_may_name_it(tmp_path):
    saved = compose(Arguments.parse("train", corpus(tmp_path / "s", "奧", "big5"))).settings
    del saved["data"]["encoding"], saved["data"]["tiers"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(saved), "utf-8")
    assert compose(Arguments.parse("train", [f"resume={tmp_path}"])).data.encoding is None
    resumed = compose(Arguments.parse("train", [f"resume={tmp_path}", "data.encoding=big5"]))
    assert opened(resumed).utterances[0].text == "奧"


@pytest.mark.parametrize("tiers", ["tx@*", "[tx@A,乙]"])
def test_data_tiers_answers_the_question_about_an_elan_file(tmp_path, tiers):
    words, file = corpus(tmp_path / "s", "", "utf-8"), pympi.Eaf()
    for name, text in ("tx@A", "你好"), ("R", "指向"):
        file.add_tier(name, part="A")
        file.add_annotation(name, 100, 900, text)
    file.to_file(str(tmp_path / "s/a.eaf"))
    with pytest.raises(tonemodel.TonemodelError, match=r"data\.tiers="):
        opened(compose(Arguments.parse("align", words)))
    [utterance] = opened(compose(Arguments.parse("align", [*words, f"data.tiers={tiers}"]))).utterances
    assert (utterance.speaker, utterance.text) == ("A", "你好")
