from dataclasses import replace
from pathlib import Path

import pytest

from tonemodel.corpus.alignments import attach_alignments, write_ctms, write_textgrids
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.synthesis import Voice, compose
from tonemodel.corpus.tiers import Tiers
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.intervals import Interval
from tonemodel.formats.textgrid import Tier, read_textgrid, write_textgrid
from tonemodel.languages.mandarin.pronunciation import Pronouncer


def utterance(name="a", text=None, start=0.0, end=None, speaker="s", **more):
    return Utterance(name, AudioSource(Path(f"/{speaker}/audio.wav"), start, end), speaker, text, **more)


def attach(path, *utterances, skipped=None):
    return attach_alignments(utterances, path, Skipped() if skipped is None else skipped, Pronouncer())


def tenths(labels):
    """One label per tenth of a second."""
    return [Interval(index / 10, (index + 1) / 10, label) for index, label in enumerate(labels.split())]


def ctm(folder, labels, key="a"):
    (folder / "a.ctm").write_text("".join(f"{key} 1 {start} 0.1 {label}\n" for start, _, label in tenths(labels)))
    return folder / "a.ctm"


def spelt(aligned):
    return [(word.text, " ".join(syllable.pinyin for syllable in word.syllables)) for word in aligned.words]


def timed(aligned):
    return [(syllable.pinyin, syllable.start, syllable.end) for syllable in aligned.syllables]


def test_ctm_labels_stand_and_words_come_from_the_text(tmp_path):
    skipped = Skipped()
    path = ctm(tmp_path, "sil wo3 men1 <unk> a5 qu4 yin2 xing2")
    (aligned,) = attach(path, utterance("a", "我们 OK 去银行"), utterance("b"), skipped=skipped)
    assert spelt(aligned) == [("我们", "wo3 men1"), ("a", "a5"), ("去", "qu4"), ("银行", "yin2 xing2")]
    assert timed(aligned)[1:3] == [("men1", 0.2, 0.3), ("a5", 0.4, 0.5)]
    assert [skip.utterance for skip in skipped] == ["b"]


def test_tone_digits_change_nothing_else(tmp_path):
    def outline(labels):
        (aligned,) = attach(ctm(tmp_path, labels), utterance(text="妈妈骑马"))
        return [(word.text, word.start, word.end) for word in aligned.words]

    assert outline("ma1 ma5 ma3 qi2 ma3") == outline("ma3 ma1 ma5 qi4 ma2")


def test_another_transcript_lends_no_words(tmp_path):
    (aligned,) = attach(ctm(tmp_path, "ni2 hao3"), utterance(text="世界"))
    assert spelt(aligned) == [("ni", "ni2"), ("hao", "hao3")]


@pytest.mark.parametrize(
    ("labels", "key", "cause"), [("你 好", "a", "no tonal syllable"), ("ma1", "x", "under this id")]
)
def test_a_file_that_aligns_nothing_is_an_error(tmp_path, labels, key, cause):
    with pytest.raises(TonemodelError, match=cause):
        attach(ctm(tmp_path, labels, key), utterance())


@pytest.mark.parametrize("name", ["stretch", "r"])
def test_ctm_in_the_time_of_the_recording(tmp_path, name):
    (aligned,) = attach(ctm(tmp_path, "ma1 ma2 ma3 ma4 ma5", "r"), utterance(name, None, 0.2, 0.4, recording="r"))
    assert timed(aligned) == [("ma3", 0, 0.1), ("ma4", 0.1, 0.2)]


def test_phones_in_a_ctm_or_an_mlf_make_syllables(tmp_path):
    labels = "sil n i2 h ao3 sp"
    lines = "".join(f"{start * 1e7:.0f} {end * 1e7:.0f} {label} -1.0\n" for start, end, label in tenths(labels))
    (tmp_path / "a.mlf").write_text(f'#!MLF!#\n"*/a.rec"\n{lines}.\n')
    for path in (tmp_path / "a.mlf", ctm(tmp_path, labels)):
        assert timed(attach(path, utterance())[0]) == [("ni2", 0.1, 0.3), ("hao3", 0.3, 0.5)]


def test_kaldi_phones_with_their_places_in_the_word(tmp_path):
    (aligned,) = attach(ctm(tmp_path, "SIL N_B I2_I H_I AO3_E A5_S"), utterance())
    assert timed(aligned) == [("ni2", 0.1, 0.3), ("hao3", 0.3, 0.5), ("a5", 0.5, 0.6)]


@pytest.mark.parametrize("name", ["a.ctm", "grids"])
def test_alignments_may_be_named_after_the_audio_file_unless_it_has_namesakes(tmp_path, name):
    ctm(tmp_path, "ma1 ma2 ma3", "audio")
    write_textgrid(tmp_path / "grids/audio.TextGrid", [Tier("syllables", tenths("ma1 ma2 ma3"))], 1)
    assert timed(attach(tmp_path / name, utterance("own id", None, 0.1, 0.2))[0]) == [("ma2", 0, 0.1)]
    for utterances in [utterance("a"), utterance("b", speaker="t")], [utterance("s-audio")]:
        with pytest.raises(TonemodelError, match="under this id"):
            attach(tmp_path / name, *utterances)


def test_mfa_textgrids(tmp_path):
    words = [
        Interval(0.1, 0.7, "中国"),
        Interval(0.7, 0.8, "<unk>"),
        Interval(0.8, 0.9, "ok"),
        Interval(0.9, 1.1, "大"),
    ]
    phones = tenths("sil ʈʂ u˥ ŋ k w o˧˥ spn θ t a˥˩")
    write_textgrid(tmp_path / "s/1.TextGrid", [Tier("words", words), Tier("phones", phones)], 2)
    write_textgrid(tmp_path / "t/1.TextGrid", [Tier("any name", tenths("ma1 ma5"))], 2)
    first, second = attach(tmp_path, utterance("s-1"), utterance("1", speaker="t"))
    assert spelt(first) == [("中国", "zhong1 guo2"), ("大", "da4")]
    assert timed(first) == [("zhong1", 0.1, 0.4), ("guo2", 0.4, 0.7), ("da4", 0.9, 1.1)]
    assert timed(second) == [("ma1", 0, 0.1), ("ma5", 0.1, 0.2)]


@pytest.mark.parametrize(
    ("words", "phones", "spoken"),
    [
        ("你 好", "n i˨˩˦ x aw˨˩˦", "ni2 hao3"),
        ("不 大", "p u˥˩ t a˥˩", "bu2 da4"),
        ("一 天", "ʔ i˥ tʰ j e˥ n", "yi4 tian1"),
        ("你 好", "n i˨˩˦ x aw˥˩", "ni3 hao4"),
        ("ni3 hao3", "n i˨˩˦ x aw˨˩˦", "ni3 hao3"),
    ],
)
def test_mfa_tones_get_their_sandhi_unless_a_pause_comes_between(tmp_path, words, phones, spoken):
    def tones(pause):
        def late(start):
            return start + pause * (start > 0.15)

        rows = [(late(start), late(start) + 0.1, label, "phones") for start, _, label in tenths(phones)]
        rows += [(0, 0.2, words.split()[0], "words"), (late(0.2), rows[-1][1], words.split()[1], "words")]
        lines = "".join(f"{start:.2f},{end:.2f},{label},{kind},s\n" for start, end, label, kind in rows)
        (tmp_path / "a.csv").write_text(f"Begin,End,Label,Type,Speaker\n{lines}", "utf-8")
        return " ".join(syllable.pinyin for syllable in attach(tmp_path / "a.csv", utterance())[0].syllables)

    assert tones(0) == tones(0.3) == spoken
    assert tones(0.4).split()[0] in ("ni3", "bu4", "yi1")


def test_written_alignments_read_back(tmp_path):
    plain = [
        utterance("../my file"),
        utterance("r1", None, 1.234, 4.0, recording="r"),
        utterance("r2", None, 2.0, 5.0, "other", recording="r"),
        utterance("r3", None, 3.0, 6.0, recording="r"),
        utterance("r4", None, 7.0, 10.0, recording="r"),
    ]
    aligned = [replace(u, words=compose(Voice(), seed, 2.0)) for seed, u in enumerate(plain)]
    write_ctms(tmp_path / "out", {u.id: Tiers.from_words(u.words) for u in sorted(aligned, key=lambda u: u.id)})
    write_textgrids(tmp_path / "out", aligned)
    assert len(list(tmp_path.glob("out/*.TextGrid"))) == len(list(tmp_path.rglob("*.TextGrid"))) == 2
    assert attach(tmp_path / "out", *plain) == aligned
    assert list(map(timed, attach(tmp_path / "out/syllables.ctm", *plain))) == list(map(timed, aligned))


def test_extra_tiers_are_moved_to_the_time_of_the_recording(tmp_path):
    stretch = utterance("a", None, 5.0, 8.0, recording="r", words=compose(Voice(), 0, 2.0))
    write_textgrids(tmp_path, [stretch], {"tones": {"a": [Interval(0.5, 1.0, "3")]}})
    tiers = read_textgrid(tmp_path / "r.TextGrid")
    assert [tier.name for tier in tiers] == ["words", "syllables", "phones", "tones"]
    assert tiers[-1].intervals == [(5.5, 6.0, "3")]


def test_shared_alignments(shared):
    path = shared / "formats/textgrid/charsiu_mandarin_SSB00050015.TextGrid"
    (aligned,) = attach(path, utterance(path.stem))
    assert " ".join(pinyin for _, pinyin in spelt(aligned)) == (
        "jing1 guang3 zhou1 ri4 bao4 bao4 dao4 hou4 cheng2 wei2 le5 she4 hui4 re4 dian3"
    )
    root = shared / "corpora/commonvoice"
    test = [u for u in read_corpus("commonvoice", Skipped(), root) if u.split == "test"]
    assert sum(len(u.syllables) for u in attach(root / "syllables.ctm", *test)) == 9749


@pytest.mark.parametrize("name", ["a.ctm", "a.mlf", "a.TextGrid"])
@pytest.mark.parametrize(
    ("labels", "lost"), [("sil ni2 hao7 <unk> xyz1 ma ma1", ["hao7", "xyz1", "ma"]), ("n i2 sil b q9 sp", ["b", "q9"])]
)
def test_labels_outside_the_inventory_are_counted_and_listed(tmp_path, capsys, name, labels, lost):
    ctm(tmp_path, labels)
    lines = "".join(f"{start * 1e7:.0f} {end * 1e7:.0f} {label}\n" for start, end, label in tenths(labels))
    (tmp_path / "a.mlf").write_text(f'#!MLF!#\n"*/a.rec"\n{lines}.\n')
    write_textgrid(tmp_path / "a.TextGrid", [Tier("x", tenths(labels))], 1)
    skipped = Skipped()
    assert attach(tmp_path / name, utterance(), skipped=skipped)[0].syllables[0].pinyin == "ni2"
    skipped.report(tmp_path)
    assert [line.split("'")[1] for line in (tmp_path / "skipped.tsv").read_text().splitlines()[1:]] == lost
    assert f"Left out {len(lost)} of the labels" in capsys.readouterr().err
    assert "a" not in skipped


def test_a_textgrid_beside_its_audio_keeps_account_of_its_labels(tmp_path):
    (tmp_path / "a.wav").touch()
    words = [Interval(0, 0.2, "你好"), Interval(0.2, 0.3, "OK")]
    write_textgrid(tmp_path / "a.TextGrid", [Tier("words", words), Tier("syllables", tenths("ni2 hao7 ou"))], 1)
    (found,) = read_corpus("folder", Skipped(), tmp_path)
    assert [label for *_, label in found.unread] == ["hao7", "OK"]
