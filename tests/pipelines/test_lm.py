import json
from itertools import product

import pytest

import tonemodel
from tonemodel.formats.arpa import read_arpa

NEWS = [
    "".join(words)
    for words in product(
        ["公司", "银行", "政府"], "今天 昨天 已经 没有".split(), ["发布", "修改"], "报告 数据 计划 政策".split()
    )
]
ANIMALS = [
    "".join(words) for words in product(["老虎", "兔子", "熊猫"], ["喜欢", "害怕"], "森林 竹子 河水 太阳".split())
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, lines in {
        "news": NEWS,
        "animals": ANIMALS,
        "dev": [ANIMALS[0], "熊猫害怕龘"],
        "english": ["hello"],
    }.items():
        (tmp_path / f"{name}.txt").write_text("\n".join(lines), encoding="utf-8")


def test_the_source_that_is_like_the_held_out_text_gets_the_weight(tmp_path):
    result = tonemodel.lm(texts=[tmp_path / "news.txt", "animals.txt"], held_out="dev.txt", order=3)
    assert result.metrics["held_out"] == {"name": "dev.txt", "syllables": 10, "unknown": 1}
    assert result.metrics["lines"] == len(NEWS) + len(ANIMALS) - 1
    model = result.metrics["models"]["trigram"]
    assert model["weights"]["animals.txt"] > 0.9
    assert model["perplexity"] < model["source_perplexities"]["all pooled"]
    assert ("老虎", "喜欢", "森林") not in read_arpa(result.folder / "trigram.arpa")[2]
    assert len(read_arpa(result.folder / "bigram.arpa")) == 2


def test_a_held_out_part_of_the_sources_is_put_back(cli, tmp_path):
    printed = cli("lm", "texts=[news.txt, animals.txt]", "order=4", "out=lm").out
    assert "on a part of the sources" in printed
    assert printed.count("weight ") == 6
    weights = json.loads((tmp_path / "lm/lm.json").read_text())["models"]["4gram"]["weights"]
    assert len(weights) == 3 and sum(weights.values()) == pytest.approx(1)
    assert set(NEWS) <= {"".join(words) for words in read_arpa(tmp_path / "lm/4gram.arpa")[3]}


def test_a_held_out_part_has_no_say_in_the_vocabulary_that_scores_it(tmp_path):
    endings = [chr(code) for code in range(ord("江"), ord("江") + 200)]  # no two lines end alike
    (tmp_path / "rare.txt").write_text("\n".join(f"我们喜欢，{ending}" for ending in endings), encoding="utf-8")
    result = tonemodel.lm(texts="rare.txt", order=3)
    held_out = result.metrics["held_out"]
    assert held_out["unknown"] > 0 and held_out["syllables"] == 4 * held_out["unknown"]
    assert result.metrics["words"] > len(endings)


def test_one_path_and_a_corpus_are_pooled_and_scored_on_dev():
    settings = {"texts": "news.txt", "data": "demo"}
    assert tonemodel.lm(**settings).metrics.keys() == {"words", "bigrams", "lines"}
    metrics = tonemodel.lm(**settings, order=3).metrics
    assert metrics["held_out"]["name"] == "the dev split"
    assert metrics["models"]["trigram"]["weights"] == {"all pooled": 1}
    assert "data (train)" in tonemodel.lm(**settings, interpolate=True).metrics["models"]["bigram"]["weights"]


def test_rare_words_are_spelt_with_shorter_ones():
    words = {word for (word,) in read_arpa(tonemodel.lm(texts="animals.txt", min_count=7).folder / "bigram.arpa")[0]}
    assert {"老虎", "森", "林"} <= words
    assert "森林" not in words


def test_mistakes_are_named(cli):
    for words, message in [
        (["texts=news.txt", "order=1"], "order must be"),
        (["texts=news.txt", "interpolate=maybe"], "true, false or null"),
        (["texts=[news.txt,news.txt]"], "twice"),
        (["texts=[news.txt,animal.txt]"], "Did you mean 'animals.txt'"),
        (["texts=[news.txt,english.txt]"], "english.txt: there is no text"),
        (["texts=news.txt", "held_out=english.txt"], "english.txt: the held-out text has no word"),
    ]:
        assert message in cli("lm", *words, fails=True).err


def test_a_transcripts_speaker_labels_and_markers_are_no_words(tmp_path):
    (tmp_path / "a.wav").write_bytes(b"")
    (tmp_path / "list.tsv").write_text("audio\ttext\na.wav\t张三：老虎喜欢森林[掌声]\n", encoding="utf-8")
    lexicon = (tonemodel.lm(data={"layout": "table", "root": "list.tsv"}).folder / "lexicon.txt").read_text("utf-8")
    assert "老虎" in lexicon and "张" not in lexicon and "掌" not in lexicon
