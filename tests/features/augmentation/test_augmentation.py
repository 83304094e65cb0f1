"""The tone encoder's augmentation works on features, and is checked against what real changes of sound do."""

import numpy as np
import pytest
import torch

from tonemodel.features.augmentation.batch import FeatureBatch
from tonemodel.features.augmentation.citation_forms import impose_citation_forms
from tonemodel.features.augmentation.utterances import Augmentation
from tonemodel.features.extractors.spectra import LogMel
from tonemodel.models.neural.excerpts import excerpts
from tonemodel.models.speech import Speech
from tonemodel.ragged import ragged_indices


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def buzz(hz):
    """The log-mel frame of a steady voice with equal harmonics."""
    phases = 2 * np.pi * np.outer(np.arange(1600) / 16000, np.arange(hz, 7900, hz))
    return torch.from_numpy(LogMel().extract(np.cos(phases).mean(1).astype(np.float32))[3:7].mean(0))


def steady(hz, utterances, frames):
    total = utterances * frames
    pitch = torch.full((total,), np.log(hz))
    return FeatureBatch(
        buzz(hz).repeat(total, 1), pitch, torch.ones(total), pitch[:utterances], torch.full((utterances,), frames)
    )


def test_the_harmonics_move_to_where_the_new_pitch_would_put_them():
    sound, candidates = steady(170, 200, 1), np.arange(100, 400, 3)
    changed = Augmentation(64).change_voice(sound, sound.log_pitch)
    ripples = torch.stack([buzz(hz) for hz in candidates])[:, 2:24].diff()
    likeness = torch.cosine_similarity(changed.log_mel[:, None, 2:24].diff(), ripples, dim=2)
    heard, said = candidates[likeness.argmax(1)], changed.log_pitch.exp().numpy()
    assert said.max() > 280
    np.testing.assert_allclose(heard[said > 130], said[said > 130], rtol=0.06)  # a semitone


def test_about_a_fifth_of_the_recordings_are_telephone_calls():
    sound, augmentation = steady(150, 500, 4), Augmentation(64)
    gain = augmentation.simulate_channel(sound).log_mel - sound.log_mel
    low, middle, high = (gain[:, (augmentation.hz - hz).abs().argmin()] for hz in (150, 1050, 4500))
    assert 0.12 < ((low < middle - 2.3) & (high < middle - 2.3)).float().mean() < 0.3


def test_excerpts_keep_each_syllable_under_its_span():
    table = np.pad([[40, 60], [60, 75], [90, 120], [120, 132]], ((0, 0), (0, 4)))
    speech = Speech.from_tables([np.zeros((170, 1), np.float32)] * 100, [table] * 100)
    syllable, place = ragged_indices(speech.durations)
    marks = torch.full((17000,), -1.0).index_put((speech.spans[syllable, 0] + place,), syllable.float())
    whole = FeatureBatch(torch.zeros(17000, 3), marks, torch.ones(17000), torch.arange(100.0), speech.lengths)
    sound, spans, *_ = excerpts(whole, speech)
    assert torch.equal(sound.register.repeat_interleave(sound.lengths)[spans[:, 0]], torch.arange(400.0) // 4)
    assert len(sound.lengths) > 110 and sound.lengths.sum() == len(sound.log_pitch)
    assert (spans[:, 1] - spans[:, 0]).max() > 50
    for inside in spans[:, 0] + 3, spans[:, 1] - 4:  # a frame that is drawn out blends into its neighbour
        torch.testing.assert_close(sound.log_pitch[inside], torch.arange(400.0))


def test_citation_forms_have_the_shape_of_their_new_tone():
    sound, starts = steady(200, 400, 90), torch.arange(400) * 90
    selected, neutral = torch.arange(400) > 0, torch.full((400,), 4)
    pitch, creak, tones = impose_citation_forms(sound, torch.stack([starts, starts + 90], 1), neutral, selected)
    assert tones[0] == 4 and torch.equal(pitch[:90], sound.log_pitch[:90])
    level, rising, dipping, falling = (pitch.view(400, 90)[tones == tone][:, [9, 45, 89]].mean(0) for tone in range(4))
    assert level.max() - level.min() < 0.04
    assert rising[2] > rising[0] + 0.2 and falling[2] < falling[0] - 0.3
    assert dipping[1] < dipping[[0, 2]].min() - 0.1
    level, rising, dipping, falling = (creak.view(400, 90)[tones == tone][:, [0, 45, 89]].mean(0) for tone in range(4))
    assert not level.any() and not rising.any()
    assert dipping.argmax() == 1 and falling.argmax() == 2


def test_a_quick_third_tone_falls_like_a_fourth_but_from_below_the_register():
    sound, starts = steady(200, 2000, 25), torch.arange(2000) * 25
    sound = sound._replace(register=torch.full((2000,), np.log(150)))
    pitch, _, tones = impose_citation_forms(sound, torch.stack([starts, starts + 25], 1), starts * 0, starts >= 0)
    third, fourth = (pitch.view(2000, 25)[tones == tone][:, [5, 24]].mean(0) - np.log(150) for tone in (2, 3))
    assert third[1] < third[0] - 0.1 and third[0] < 0 < fourth[0]
    assert (tones == 3).sum() > 2 * (tones == 2).sum()


def test_low_falls_replace_that_share_of_the_fourth_tones():
    sound, starts = steady(200, 4000, 25), torch.arange(4000) * 25
    sound = sound._replace(register=torch.full((4000,), np.log(150)))
    forms = []
    for share in 0.0, 0.5:
        torch.manual_seed(0)
        forms.append(
            impose_citation_forms(sound, torch.stack([starts, starts + 25], 1), starts * 0, starts >= 0, share)
        )
    before, after = (one.tones for one in forms)
    changed = before != after
    assert (before[changed] == 3).all() and (after[changed] == 2).all()
    assert changed.sum() / (before == 3).sum() == pytest.approx(0.5, abs=0.04)
    early, late = forms[1].log_pitch.view(4000, 25)[changed][:, [5, 24]].mean(0) - np.log(150)
    assert late < early - 0.2 and early < 0


def test_the_register_follows_the_voice_and_is_often_hidden():
    sound, augmentation = steady(170, 400, 2), Augmentation(64)
    changed = augmentation.change_voice(sound, sound.log_pitch)
    assert changed.register.std() > 0.2
    torch.testing.assert_close(changed.register, changed.log_pitch[::2], atol=0.06, rtol=0)
    assert 0.4 < augmentation(sound, sound.log_pitch, torch.zeros(800)).register.isnan().float().mean() < 0.6


def test_creak_takes_away_level_harmonics_and_confidence_only_where_it_is():
    sound, creak = steady(200, 100, 20), (torch.arange(2000) % 20 >= 10).float()
    changed, creaky = Augmentation(64).glottalise(sound, creak), creak > 0
    for before, after in zip(sound[:3], changed[:3], strict=True):
        assert torch.equal(before[~creaky], after[~creaky])
    assert changed.log_mel[creaky].mean() < sound.log_mel.mean() - 2 and changed.confidence[creaky].mean() < 0.2
    assert changed.log_mel[creaky, 2:20].diff().std() < sound.log_mel[:, 2:20].diff().std() / 3
