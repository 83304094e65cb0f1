import pytest
import torch
from encoders import tiny_encoder
from runs import weights

import tonemodel
from tonemodel.models.encoder.teacher import TeacherHead, standardised


def test_targets_do_not_depend_on_an_utterances_mean_or_a_columns_scale():
    stream, lengths, rows = torch.randn(80, 5), torch.tensor([32, 48]), torch.tensor([0, 31, 32, 79])
    changed = stream * torch.tensor([1, 10, 0.1, 3, 1]) + torch.randn(2, 5).repeat_interleave(lengths, 0)
    targets = standardised(stream, lengths, rows)
    torch.testing.assert_close(standardised(changed, lengths, rows), targets, atol=1e-4, rtol=0)
    torch.testing.assert_close(targets.norm(dim=1), torch.ones(4))


def test_only_steps_within_syllables_that_have_a_source_are_trained():
    states, sources = torch.randn(10, 16, requires_grad=True), torch.arange(40)
    sources[12:16] = -1
    spans = torch.tensor([[4, 20], [28, 32]])  # steps 1 to 4, and step 7
    TeacherHead(16, 5)(states, spans, sources, torch.randn(40, 5), torch.tensor([40])).backward()
    assert states.grad.any(1).nonzero()[:, 0].tolist() == [1, 2, 4, 7]


def test_the_teacher_changes_the_weights_and_is_not_needed_afterwards(cli, tmp_path):
    words = ["train", "model=tone_encoder", "features=tone_encoder_teacher", "data.utterances=20", "model.width=8"]
    words += [f"features.teacher.model={tiny_encoder(tmp_path / 'teacher')}", "model.dilations=[1]"]
    assert "teacher_weight must be positive" in cli(*words, fails=True).err
    for weight in 1, 50:
        cli(*words, "trainer.max_epochs=1", f"model.teacher_weight={weight}", "bigram=true", f"out={weight}")
    weak, strong, last = weights("1/model.ckpt"), weights("50/model.ckpt"), weights("50/last.ckpt")
    stem = "model.networks.0.trunk.stem.weight"
    assert torch.equal(strong[stem], last[stem]) and not torch.equal(strong[stem], weak[stem])
    assert {name.split(".")[1] for name in last.keys() - strong.keys()} == {"teacher_heads"}
    assert {name.split(".")[1] for name in strong.keys() - last.keys()} == {"bigram"}

    (tmp_path / "teacher").rename(tmp_path / "gone")
    assert "teacher" not in tonemodel.load("50").checkpoint.recipe.streams
    with pytest.raises(tonemodel.TonemodelError, match="teacher"):
        tonemodel.load("50/last.ckpt")
