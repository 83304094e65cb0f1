"""A language of six tones, with onsets and rimes of its own, that the package has never heard of."""

import numpy as np
import pytest
import soundfile
import torch

import tonemodel
from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.corpus.records import Syllable, Utterance, Word
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.features.storage.store import FeatureStore
from tonemodel.formats.audio import AudioSource
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.registry import language_of
from tonemodel.models.registry import build_model
from tonemodel.pipelines.evaluate import assess
from tonemodel.reports.model_report import model_report
from tonemodel.search.decoder.one_pass import Decoder
from tonemodel.search.lattice.paths import best_path, word_intervals
from tonemodel.training.fit import Training
from tonemodel.training.tasks.base import TrainingData

TOY = Inventory("toy", (1, 2, 3, 4, 5, 6), ("ts", "kw"), ("aam", "oe"), ("tsaam", "tsoe", "kwaam", "kwoe"))
SEMITONES = {1: (5, 5), 2: (-4, 5), 3: (5, -4), 4: (-5, -5), 5: (3, -4, 3), 6: (-3, 4, -3)}  # from 170 Hz
FORMANTS, HISSES = {"aam": 1100, "oe": 350}, {"ts": -1, "kw": 1}
ONSET, RIME, SILENCE = 6, 18, 12  # frames
NETWORK = "model.width=32 model.hidden=32 model.dilations=[1] trainer.max_epochs=20"


def spoken(syllable, random):
    """A high or a low hiss, and then harmonics around one formant."""
    onset, rime = TOY.split(syllable.base)
    noise = random.normal(size=160 * ONSET)
    contour = SEMITONES[syllable.tone] + random.normal(0, 0.3, 1)
    hz = 170 * 2 ** (np.interp(np.linspace(0, 1, 160 * RIME), np.linspace(0, 1, len(contour)), contour) / 12)
    if not np.ptp(contour):  # a perfectly level tone would be a beep
        hz *= 1 + 0.02 * np.sin(np.linspace(0, 3 * np.pi, len(hz)))
    phase = 2 * np.pi * hz.cumsum() / 16000
    voice = sum(np.sin(k * phase) / (1 + ((k * hz - FORMANTS[rime]) / 500) ** 2) for k in range(1, 15))
    return np.r_[0.02 * (noise + HISSES[onset] * np.roll(noise, 1)), 0.08 * voice]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    """The utterances for training and for testing, and the cache of their features."""
    folder, random, utterances = tmp_path_factory.mktemp("toy"), np.random.default_rng(0), []
    for number in range(40):
        text = " ".join(f"{random.choice(TOY.bases)}{tone}" for tone in random.permutation(TOY.tones))
        words = []
        for place, word in enumerate(language_of(TOY).words(text)):
            start, (reading,) = (SILENCE + place * (ONSET + RIME)) / 100, word.readings
            words.append(Word(word.text, (Syllable(reading.base, reading.tone, start, start + (ONSET + RIME) / 100),)))
        samples = np.pad(np.concatenate([spoken(word.syllables[0], random) for word in words]), 160 * SILENCE)
        soundfile.write(folder / f"{number}.wav", samples + 1e-4 * random.normal(size=len(samples)), 16000)
        utterances.append(Utterance(str(number), AudioSource(folder / f"{number}.wav"), "one", words=tuple(words)))
    return utterances[:32], utterances[32:], folder / "cache"


def trained(words, corpus, folder):
    """A model that has been trained on the corpus, saved, and loaded again."""
    (train, _, cache), config, skipped = corpus, compose(Arguments.parse("train", words.split())), Skipped()
    torch.manual_seed(0)
    checkpoint = Checkpoint.create(config.model, config.features, inventory=TOY)
    training = Training(checkpoint, config, folder)
    data = TrainingData(
        FeatureStore(checkpoint.recipe, cache).pack(train, skipped), skipped, language_of(TOY), [], cache
    )
    examples = training.task.examples(data)
    training.run(examples, None)
    training.task.finish(examples, data)
    assert not skipped
    checkpoint.save(folder / "model.ckpt")
    return tonemodel.load(folder / "model.ckpt", cache=cache)


@pytest.mark.parametrize(
    "words",
    [
        "model=msptm model.leaves=12 model.min_leaf_syllables=8 model.curves=1 trainer.max_epochs=1",
        "model=tone_hmm model.leaves=6 model.components=1",
        "model=syllable_gmm model.components=1 varieties.matrix=true",
        "model=word_prosody model.components=1 model.min_count=8",
        "model=supratone batch_size=2 trainer.max_epochs=6 optimizer.lr=0.01",
        "model=tone_mlp model.hidden=[32] model.delays=[4,8] batch_size=4 trainer.max_epochs=6",
        f"model=tone_encoder {NETWORK} batch_size=8 bigram=true",
    ],
    ids=lambda words: words.split()[0].removeprefix("model="),
)
def test_a_model_learns_six_tones(words, corpus, tmp_path):
    predictor = trained(words, corpus, tmp_path)
    assert predictor.checkpoint.inventory == TOY
    assessment = assess(predictor, corpus[1], Skipped())
    assert min(assessment.metrics["per_tone"][str(tone)] for tone in range(1, 7)) >= 0.75
    assert assessment.metrics["four_tone_accuracy"] is None

    assessment.write_syllables(tmp_path / "syllables.tsv")
    header, row, *_ = (line.split("\t") for line in (tmp_path / "syllables.tsv").read_text().splitlines())
    assert (header[-1], len(header)) == ("p6", len(row))
    metrics = {"model": "toy", "parameters": 1, "skipped": 0, "synthetic_speech": True, "split": "test"}
    assert "<th>tone 6</th><th>accuracy" in model_report(
        metrics | assessment.metrics, predictor.model.tone_patterns(), []
    )


def test_the_sixth_tone_is_no_pause():
    """Tone 1 is higher after tone 6 than after a pause, and the tree must find that."""
    frames = [
        torch.tensor([0.0] * 20 + [level] * 10)[:, None] + torch.linspace(0, 0.1, 30)[:, None] for level in (5, 0)
    ]
    spans = [torch.tensor([[10, 20], [20, 30]]), torch.tensor([[0, 10], [20, 30]])]
    speech = tonemodel.Speech.from_tensors(frames * 5, spans * 5, ["tsoe kwaam"] * 10, inventory=TOY)
    model = tonemodel.MSPTM({"pitch": 1}, curves=1, leaves=7, min_leaf_syllables=2, inventory=TOY)
    model.fit([(speech, torch.tensor([5, 0] * 10))])
    patterns = model.contexts.table[model.contexts.contexts(speech, torch.tensor([5, 0] * 10))]
    assert patterns[1] != patterns[3]
    assert [one.conditions[0][0] for one in model.tone_patterns() if one.tone == 1] == ["left is tone 6"] * 2


def test_an_acoustic_model_decodes_its_syllables(corpus, tmp_path):
    predictor = trained(
        "model=hmm model.units=initial_final model.components=4 model.frames_per_component=30", corpus, tmp_path
    )
    acoustics = predictor.model.acoustics()
    decoder = Decoder(acoustics, inventory=TOY)
    for utterance, frames in predictor.features(corpus[1][:2], Skipped()):
        lattice = decoder.decode(acoustics.scores(frames))
        found = [word.label for word in word_intervals(lattice, best_path(lattice))]
        assert found == [word.text for word in utterance.words]


def test_a_ctc_network_recognises_and_aligns_its_syllables(corpus, tmp_path):
    words = f"model=tone_ctc features=tone_encoder {NETWORK} model.augment=false batch_size=2 optimizer.lr=0.01"
    predictor = trained(words, corpus, tmp_path)
    assert predictor.model.frame_labels[-1] == "kwoe6" and len(predictor.model.frame_labels) == 1 + 4 * 6
    metrics = assess(predictor, corpus[1], Skipped()).metrics
    assert metrics["tone_accuracy"] > 0.9 and metrics["tonal_syllable_error_rate"] < 0.2

    aligner = tonemodel.Aligner(predictor.checkpoint).backend
    for utterance, frames in predictor.features(corpus[1][:2], Skipped()):
        text = language_of(TOY).words(" ".join(word.text for word in utterance.words))
        found = aligner.align_frames(frames, text).words
        assert [word.start for word in found] == pytest.approx([word.start for word in utterance.words], abs=0.08)


class Midpoint(tonemodel.SyllableScorer):
    def __init__(self, streams):
        super().__init__()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"name": "tone_check"}, "tone_check is for Mandarin only"),
        ({"name": "hmm", "units": "toneme_bn"}, "initial_final"),
        ({"name": "msptm", "leaves": 5}, "at least 6"),
        ({"name": "msptm", "inventory": "toy"}, "not a setting"),
        ({"_target_": f"{__name__}:Midpoint"}, "must take `inventory`"),
    ],
)
def test_what_does_not_suit_the_language_is_refused(settings, cause):
    with pytest.raises(TonemodelError, match=cause):
        build_model(settings, {"pitch": 1}, TOY)
