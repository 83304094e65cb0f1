import numpy as np
import pytest

from tonemodel.alignment.tails import with_tails


@pytest.mark.parametrize(("held", "kept"), [(25, 25), (5, 0), (40, 0)], ids=["held", "decay", "steady noise"])
def test_only_a_held_sound_extends_its_syllable(held, kept):
    slots, nodes = np.repeat([-1, 0, -1], [30, 20, 40]), np.repeat([0, 1, 2, 3], [30, 10, 10, 40])
    levels = np.repeat([-40.0, 0.0, -40.0], [30, 20 + held, 40 - held])
    assert np.bincount(with_tails(nodes, slots, levels, slots < 0)).tolist() == [30, 10, 10 + kept, 40 - kept]


@pytest.mark.parametrize(("is_other_sound", "kept"), [(True, 0), (False, 30)], ids=["speech", "creak"])
def test_a_second_swell_is_no_tail_if_the_path_has_another_sound_there(is_other_sound, kept):
    slots, nodes = np.repeat([-1, 0, -1], [30, 20, 50]), np.repeat([0, 1, 2], [30, 20, 50])
    levels = np.repeat([-40.0, 0.0, -12.0, 0.0, -40.0], [30, 20, 8, 22, 20])
    assert (with_tails(nodes, slots, levels, (slots < 0) & is_other_sound) == 1).sum() == 20 + kept
