from tonemodel.alignment.result import Alignment
from tonemodel.alignment.variants import align_with_variants
from tonemodel.corpus.records import Syllable, Word
from tonemodel.languages.mandarin.pronunciation import Pronouncer


class Listener:
    """An aligner that gives each syllable 0.2 s, and is sure only of a text that has the syllables `said`."""

    def __init__(self, said, chooses_readings=True):
        self.said, self.chooses_readings = said, chooses_readings

    def align_frames(self, frames, words):
        starts = (0.2 * step for step in range(100))
        timed = tuple(
            Word(word.text, tuple(Syllable(r.base, r.tone, at := next(starts), at + 0.2) for r in word.readings))
            for word in words
        )
        return Alignment(timed, 0.9 if self.said in spelt(timed) else 0.3)


def spelt(words):
    return " ".join(syllable.pinyin for word in words for syllable in word.syllables)


def aligned(text, aligner):
    return spelt(align_with_variants(aligner, [0] * 1000, Pronouncer().words(text)).words)


def test_the_audio_chooses_how_a_number_was_said():
    assert aligned("快打120", Listener("yi4 bai3")) == "kuai4 da3 yi4 bai3 er4 shi2"
    assert aligned("他说157", Listener("yi1 wu3")) == "ta1 shuo1 yi1 wu3 qi1"
    assert aligned("21:18", Listener("bi3")) == "er4 shi2 yi1 bi3 shi2 ba1"


def test_the_texts_reading_stands_without_evidence_and_with_a_tonal_aligner():
    assert aligned("快打120", Listener("ma1")).endswith("yao1 er4 ling2")
    assert aligned("快打120", Listener("yi4 bai3", chooses_readings=False)).endswith("yao1 er4 ling2")


def test_a_counted_amount_has_no_variants():
    assert not any(word.variants for word in Pronouncer().words("302个人和35"))
