import torch

from tonemodel import Speech
from tonemodel.models.syllable.tone_check import ToneCheck

STREAMS = {"log_mel": 8, "log_pitch": 1, "confidence": 1}


def speech(*seeds, pinyin=None):
    frames = []
    for seed in seeds:
        own = torch.rand(100, 10, generator=torch.Generator().manual_seed(seed))
        frames.append(own + 5 * (torch.arange(10) == 8))
    spans = [torch.tensor([[0, 20], [20, 45], [45, 70], [70, 100]])] * len(seeds)
    return Speech.from_tensors(frames, spans, pinyin)


def test_a_syllable_is_told_its_neighbours_tones_but_not_its_own():
    model = ToneCheck(STREAMS, width=16).eval()
    before, after = (model.given_neighbours(speech(0), torch.tensor([0, tone, 2, 3])) for tone in (0, 1))
    assert (before != after).any(1).tolist() == [True, False, True, True]


def test_scores_depend_neither_on_pinyin_nor_on_the_other_utterances_of_a_batch():
    model = ToneCheck(STREAMS, width=16).eval()
    together = model(speech(0, 1, pinyin=["ni hao shi jie"] * 2))
    torch.testing.assert_close(together, torch.cat([model(speech(0)), model(speech(1))]), atol=1e-4, rtol=0)
