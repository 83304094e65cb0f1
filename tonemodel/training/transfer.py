"""Carries a network over to another language."""

from tonemodel.errors import require
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.tandem import networks_of
from tonemodel.languages.inventory import Inventory
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.progress import note

_OF_ONE_LANGUAGE = {"companion": None, "isolated_bias": [], "tone_frames": False}
_KEPT = {"trunk", "pretrained", "encoder", "tuned"}  # the modules under the heads


def with_new_heads(old: Checkpoint, inventory: Inventory) -> Checkpoint:
    """A model for the inventory, with the weights of all that lies under the old one's heads."""
    require(
        isinstance(old.model, Ensemble),
        f"this {old.name} model is of {old.inventory.name}, and only tone_ctc and tone_encoder can change their "
        "language. Leave out init= or language=.",
    )
    note(f"The model of init= is of {old.inventory.name}. It keeps its trunk, and gets new heads for {inventory.name}.")
    settings = old.settings | _OF_ONE_LANGUAGE
    new = Checkpoint.create(settings, old.recipe.settings, networks_of(old.recipe).__getitem__, inventory)
    weights = old.model.state_dict()
    kept = {name: weights[name] for name in new.model.state_dict() if _KEPT & set(name.split("."))}
    new.model.load_state_dict(kept, strict=False)
    new.trained_on, new.split = old.trained_on, old.split
    return new
