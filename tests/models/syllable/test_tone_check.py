import pytest
import torch

from tonemodel import Speech
from tonemodel.features.augmentation.batch import FeatureBatch
from tonemodel.models.speech import LabelledSpeech
from tonemodel.models.syllable.tone_check import ToneCheck

UNKNOWN_TONE = 5  # the class after Mandarin's five
STREAMS = {"log_mel": 8, "log_pitch": 1, "confidence": 1}


def speech(*seeds, pinyin=None):
    frames = []
    for seed in seeds:
        own = torch.rand(100, 10, generator=torch.Generator().manual_seed(seed))
        frames.append(own + 5 * (torch.arange(10) == 8))
    spans = [torch.tensor([[0, 20], [20, 45], [45, 70], [70, 100]])] * len(seeds)
    return Speech.from_tensors(frames, spans, pinyin)


@pytest.mark.parametrize(("share", "own"), [(0.0, False), (0.3, True)])
def test_a_syllable_takes_its_own_expected_tone_only_if_the_training_text_can_be_wrong(share, own):
    model = ToneCheck(STREAMS, width=16, wrong_text_share=share).eval()
    before, after = (model.given_expected(speech(0), torch.tensor([0, tone, 2, 3])) for tone in (0, 1))
    assert (before != after).any(1).tolist() == [True, own, True, True]


def test_scores_depend_neither_on_pinyin_nor_on_the_other_utterances_of_a_batch():
    model = ToneCheck(STREAMS, width=16, voiced_points=6).eval()
    together = model(speech(0, 1, pinyin=["ni hao shi jie"] * 2))
    torch.testing.assert_close(together, torch.cat([model(speech(0)), model(speech(1))]), atol=1e-4, rtol=0)


def test_unedited_syllables_are_given_a_wrong_text_at_the_rate_asked_for():
    torch.manual_seed(0)
    model = ToneCheck(STREAMS, width=16, moved_share=0.0, wrong_text_share=0.3)
    batch = model.augmenter()(LabelledSpeech(speech(*range(500)), torch.arange(2000) % 4))
    told = batch.expected != UNKNOWN_TONE
    assert (batch.claimed != batch.tones)[told].float().mean() == pytest.approx(0.3, abs=0.04)
    assert torch.equal(batch.expected[told], batch.tones[told])  # the neighbours keep the right text
    assert batch.claimed.unique().tolist() == [0, 1, 2, 3, 4, UNKNOWN_TONE]


def test_the_prior_for_the_texts_tone_is_in_the_loss_and_not_in_the_scores():
    model = ToneCheck(STREAMS, width=16, moved_share=0.5, wrong_text_share=0.3)
    torch.nn.init.zeros_(model.output.weight)
    expected = torch.tensor([0, 1, 2, UNKNOWN_TONE])
    batch = model.augmenter()(LabelledSpeech(speech(0), torch.arange(4)))._replace(claimed=expected)
    odds = model.heads(batch)[0].scores.exp()[:, :4]
    right = 0.5 * 0.5 + 0.5 * 0.7  # the shams, and the unedited syllables with their own text
    torch.testing.assert_close(odds.diagonal() / odds.sum(1), torch.tensor([right, right, right, 0.25]))
    torch.testing.assert_close(model.given_expected(speech(0), expected).exp(), torch.full((4, 5), 0.2))


def test_the_voiced_points_skip_a_voiceless_initial_and_do_not_depend_on_the_speakers_range():
    inputs = ToneCheck(STREAMS, width=16, voiced_points=4).inputs
    confidence = (torch.arange(64) >= 32).float()
    rise = confidence * torch.linspace(-3, 1, 64)  # from -1 to 1 where it is voiced
    for pitch in 4.8 + 0.25 * rise, 5.6 + 0.45 * rise:
        batch = FeatureBatch(torch.zeros(64, 8), pitch, confidence, torch.tensor([torch.nan]), torch.tensor([64]))
        scores = inputs.describe(batch, torch.tensor([[0, 64]]), torch.tensor([0]))[0, -13:-9]
        torch.testing.assert_close(scores, torch.tensor([-0.75, -0.25, 0.25, 0.75]) * 3**0.5, atol=0.15, rtol=0)


def test_a_model_of_words_ignores_the_text_and_trains_on_words():
    model = ToneCheck(STREAMS, width=16, moved_share=0.0, isolated=True).eval()
    before, after = (model.given_expected(speech(0), torch.tensor([0, tone, 2, 3])) for tone in (0, 1))
    assert torch.equal(before, after)
    batch = model.augmenter()(LabelledSpeech(speech(*range(20)), torch.arange(80) % 5))
    assert batch.utterances.bincount().max() == 2 and batch.descriptors.isfinite().all()
    assert batch.tones.unique().tolist() == [0, 1, 2, 3, 4]
