import torch

from tonemodel.features.augmentation.batch import FeatureBatch
from tonemodel.features.augmentation.moved_contours import move_contours

SHAPES = torch.tensor([[0.2, 0.2], [-0.1, 0.2], [-0.2, -0.2], [0.2, -0.2]])  # log pitch at each tone's start and end
FRAMES, SYLLABLES = 20, 2000


def moved(share, confidence=1.0):
    torch.manual_seed(0)
    tones, starts = torch.arange(SYLLABLES) % 4, FRAMES * torch.arange(SYLLABLES)
    pitch = 5 + torch.lerp(SHAPES[tones, :1], SHAPES[tones, 1:], torch.linspace(0, 1, FRAMES))
    pitch = (pitch + 0.01 * torch.randn(SYLLABLES, 1)).flatten()
    lengths = torch.full((10,), len(pitch) // 10)
    batch = FeatureBatch(pitch[:, None], pitch, torch.full_like(pitch, confidence), torch.zeros(10), lengths)
    new_pitch, new_tones = move_contours(batch, torch.stack([starts, starts + FRAMES], dim=1), tones, share)
    return pitch.view(-1, FRAMES), tones, new_pitch.view(-1, FRAMES), new_tones


def test_each_syllable_is_labelled_with_the_tone_of_the_contour_that_it_has():
    _, _, pitch, tones = moved(0.6)
    late = torch.lerp(SHAPES[:, :1], SHAPES[:, 1:], torch.linspace(0, 1, FRAMES))[:, 4:]
    assert torch.equal(torch.cdist(pitch[:, 4:] - 5, late).argmin(1), tones)


def test_half_of_the_edits_keep_the_tone():
    before, tones, after, new_tones = moved(0.6)
    edited = (before != after).any(1)
    assert abs(edited.float().mean() - 0.6) < 0.04
    assert abs((new_tones == tones)[edited].float().mean() - 0.5) < 0.05
    assert torch.equal(new_tones[~edited], tones[~edited])


def test_unvoiced_syllables_keep_their_tones():
    before, tones, after, new_tones = moved(1.0, confidence=0.1)
    assert torch.equal(before, after) and torch.equal(tones, new_tones)
