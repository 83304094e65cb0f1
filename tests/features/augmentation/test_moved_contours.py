import torch

from tonemodel.features.augmentation.batch import FeatureBatch
from tonemodel.features.augmentation.moved_contours import move_contours

SHAPES = torch.tensor([[0.2, 0.2], [-0.1, 0.2], [-0.2, -0.2], [0.2, -0.2]])  # log pitch at each tone's start and end
FRAMES, SYLLABLES = 20, 2000


def moved(share, confidence=1.0):
    """The pitch and the tones before and after, and which syllables were edited. `confidence` is one syllable's."""
    torch.manual_seed(0)
    tones, starts = torch.arange(SYLLABLES) % 4, FRAMES * torch.arange(SYLLABLES)
    pitch = 5 + torch.lerp(SHAPES[tones, :1], SHAPES[tones, 1:], torch.linspace(0, 1, FRAMES))
    pitch = (pitch + 0.01 * torch.randn(SYLLABLES, 1)).flatten()
    lengths = torch.full((10,), len(pitch) // 10)
    batch = FeatureBatch(
        pitch[:, None], pitch, (confidence * torch.ones(SYLLABLES, FRAMES)).flatten(), torch.zeros(10), lengths
    )
    new_pitch, new_tones, edited = move_contours(batch, torch.stack([starts, starts + FRAMES], dim=1), tones, share)
    return pitch.view(-1, FRAMES), tones, new_pitch.view(-1, FRAMES), new_tones, edited


def test_each_syllable_is_labelled_with_the_tone_of_the_contour_that_it_has():
    _, _, pitch, tones, _ = moved(0.6)
    late = torch.lerp(SHAPES[:, :1], SHAPES[:, 1:], torch.linspace(0, 1, FRAMES))[:, 4:]
    assert torch.equal(torch.cdist(pitch[:, 4:] - 5, late).argmin(1), tones)


def test_half_of_the_edits_keep_the_tone():
    before, tones, after, new_tones, edited = moved(0.6)
    assert torch.equal(before[~edited, 1:-1], after[~edited, 1:-1])
    assert abs(edited.float().mean() - 0.6) < 0.04
    assert abs((new_tones == tones)[edited].float().mean() - 0.5) < 0.05
    assert torch.equal(new_tones[~edited], tones[~edited])


def test_unvoiced_syllables_keep_their_tones():
    before, tones, after, new_tones, edited = moved(1.0, confidence=0.1)
    assert torch.equal(before, after) and torch.equal(tones, new_tones) and not edited.any()


def test_the_jump_into_an_edited_syllable_is_spread_over_its_neighbour_too():
    before, _, after, _, edited = moved(0.5)
    at = (~edited[:-1] & (before != after)[1:, 1]).nonzero()[:, 0]
    jump = after[at + 1, 1] - before[at, -1]
    torch.testing.assert_close(after[at, -1] - before[at, -1], jump / 4, atol=0.02, rtol=0)


def test_some_contours_lose_their_start_to_a_voiceless_initial():
    _, _, pitch, tones, _ = moved(1.0, confidence=(torch.arange(FRAMES) >= FRAMES // 2).float())
    fall = (pitch[:, FRAMES // 2] - pitch[:, -1])[tones == 3]
    assert 0.15 < (fall < 0.13).float().mean() < 0.35  # the whole contour falls by 0.18, and its last half by 0.09
