from collections import Counter

import numpy as np
import pytest
import torch
from planted import planted_speech, run_passes
from scipy.stats import norm, zscore

from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.corpus.demo import demo_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.store import FeatureStore
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.models.speech import Speech
from tonemodel.models.syllable.descriptors import contour_points
from tonemodel.models.syllable.word_prosody import VARIANCE_FLOOR, WordProsody
from tonemodel.training.tasks.base import TrainingData
from tonemodel.training.tasks.registry import build_task

CHAINS = [[], ["syllable"], ["word"], ["word", "syllable"]]
CHAINS += [["left_tone"], ["left_syllable", "left_tone"], ["word", "left_tone"], ["word", "left_syllable", "left_tone"]]


@pytest.mark.parametrize("backoff", CHAINS)
@torch.no_grad()
def test_a_word_is_scored_by_the_first_level_that_saw_enough_of_it(backoff):
    speech, tones = batch = planted_speech(utterances=60, tones=2)
    model = WordProsody({"pitch": 1}, backoff, min_count=5, components=1, max_mixtures=80)
    model.passes += ("EM",) * 7  # until the starting values have worn off
    run_passes(model, batch)
    x = model.descriptors(speech).numpy()
    names = list(zip(speech.initials.tolist(), speech.finals.tolist(), tones.tolist(), strict=True))
    lefts = [tones[i - 1].item() if i % 2 else None for i in range(len(x))]
    keys = {
        "word": [(*names[i // 2 * 2 : i // 2 * 2 + 2], i % 2) for i in range(len(x))],
        "left_syllable": list(zip(lefts, names, strict=True)),
        "syllable": names,
        "left_tone": list(zip(lefts, tones.tolist(), strict=True)),
        "tone": tones.tolist(),
    }
    counts, expected = {level: Counter(found) for level, found in keys.items()}, []
    for row in range(60):
        level = next(level for level in [*backoff, "tone"] if counts[level][keys[level][row]] >= 5)
        alike = x[[key == keys[level][row] for key in keys[level]]]
        expected.append(
            np.nansum(norm.logpdf(x[row], np.nanmean(alike, 0), np.nanvar(alike, 0).clip(VARIANCE_FLOOR) ** 0.5))
        )
    anything = (model.banks["tone"].mixtures(torch.tensor(x)) + model.prior_logits).logsumexp(1)
    found = (model.word_scores(speech, tones) + anything)[:60].view(-1, 2).sum(1)
    np.testing.assert_allclose(found, np.reshape(expected, (-1, 2)).sum(1), atol=5e-3)


def test_it_recognises_planted_tones_in_words_of_any_length():
    model = WordProsody({"pitch": 1}, min_count=10, components=2, max_mixtures=200)
    run_passes(model, planted_speech(utterances=80))
    speech, tones = planted_speech(seed=1)
    assert (model(speech).argmax(1) == tones).float().mean() > 0.95
    speech.word_edges[:] = False  # one word of eight syllables in each utterance
    assert (model(speech).argmax(1) == tones).float().mean() > 0.95


@pytest.mark.parametrize("per_speaker", [False, True])
def test_training_can_standardise_each_speakers_syllables(feature_cache, per_speaker):
    model, recipe = WordProsody({"pitch": 1}, per_speaker=per_speaker), Recipe({"pitch": {"extractor": "energy"}})
    utterances = [u for u in demo_corpus(feature_cache) if u.split == "dev"]
    pack = FeatureStore(recipe, feature_cache).pack(utterances, Skipped())
    config = compose(Arguments.parse("train", ["model=word_prosody"]))
    task = build_task(Checkpoint(model, {"name": "word_prosody"}, recipe), config, epochs=0)
    examples = task.examples(TrainingData(pack, Skipped(), Pronouncer(), [], feature_cache))
    items = np.arange(len(examples))
    model.descriptors.update(model.descriptors.summarize(examples.fetch(items).speech))
    found = torch.cat([model.descriptors(examples.fetch(batch).speech) for batch in np.array_split(items, 5)])

    speech = Speech.from_words([pack[item] for item in items], [u.words for u in pack.utterances])
    values = np.c_[contour_points(speech.frames, speech.spans, 3)[:, 0], np.log(speech.durations.numpy())]
    groups = np.repeat([u.speaker * per_speaker for u in pack.utterances], speech.counts)
    assert (len(set(groups)) > 1) == per_speaker
    for group in set(groups):
        np.testing.assert_allclose(found[groups == group], zscore(values[groups == group]), atol=1e-3)


def test_the_levels_must_be_in_order():
    with pytest.raises(TonemodelError, match="must follow the order"):
        WordProsody({"pitch": 1}, ["left_tone", "word"])
