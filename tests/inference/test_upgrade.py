"""What `test_stored_files*.py` cannot see through the documented interface."""

from pathlib import Path

import pytest
import torch
import yaml

from tonemodel.inference.checkpoint import Checkpoint, read_checkpoint
from tonemodel.inference.upgrade import KEY, upgrade_checkpoint, upgrade_config
from tonemodel.training.optimizers import Optimization

STORED = Path(__file__).parents[1] / "checkpoints"
STOPPED = STORED / "90af802" / "stopped"


def raw(path):
    return torch.load(path, weights_only=True)


def test_each_weight_gets_its_own_momentum_back():
    """Format 1 numbered the parameters in the order of its weights. Each is found here by its values."""
    path = STOPPED / "tone_encoder" / "last.ckpt"
    old, model = raw(path), Checkpoint.load(path).model
    matrices = [weight for weight in old["state_dict"].values() if weight.ndim == 2]
    optimizer = Optimization({"name": "Muon"}).build(model)
    group = optimizer.param_groups[0]
    group["params"], group["param_names"] = group["params"][::-1], group["param_names"][::-1]  # any order must do
    optimizer.load_state_dict(read_checkpoint(path)["optimizer_states"][0])
    assert len(optimizer.state) == len(matrices)
    for parameter in model.parameters():
        (index,) = (index for index, weight in enumerate(matrices) if torch.equal(weight, parameter))
        expected = old["optimizer_states"][0]["state"][index]["momentum_buffer"]
        assert torch.equal(optimizer.state[parameter]["momentum_buffer"], expected)


def test_an_identity_head_that_never_learnt_is_dropped():
    contents = raw(STORED / "tone_encoder.ckpt")
    contents[KEY]["model"]["identity_weight"] = 0.0
    model = Checkpoint.from_contents(upgrade_checkpoint(contents), STORED).model
    assert not [name for name in model.state_dict() if "identity" in name]
    assert contents[KEY]["format"] == 1 and "model.networks.0.identity_head.weight" in contents["state_dict"]


@pytest.mark.parametrize("target", ["neural.encoder.ToneEncoder", "encoder.tone_encoder.ToneEncoder"])
def test_a_network_that_was_named_by_its_former_class_opens(tmp_path, target):
    contents = raw(STORED / "tone_encoder.ckpt")
    del contents[KEY]["model"]["name"]
    contents[KEY]["model"]["_target_"] = f"tonemodel.models.{target}"
    torch.save(contents, tmp_path / "old.ckpt")
    assert Checkpoint.load(tmp_path / "old.ckpt").settings == Checkpoint.load(STORED / "tone_encoder.ckpt").settings


@pytest.mark.parametrize("name", ["teacher", "tone_encoder", "tone_ctc"])
def test_the_config_of_an_old_run_still_starts_a_new_one(cli, name):
    printed = yaml.safe_load(cli("train", "--config-name", str(STOPPED / name / "config.yaml"), "--cfg").out)
    assert printed["model"]["width"] == 16
    assert "teacher_weight" not in printed["model"] and "teacher" not in printed["features"]
    assert upgrade_config(printed) == printed
