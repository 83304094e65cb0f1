"""Carries a trained model over to other settings, or to another language."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tonemodel.errors import TonemodelError, require
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.tandem import networks_of
from tonemodel.languages.inventory import Inventory
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.progress import note
from tonemodel.settings import plain

_OF_ONE_LANGUAGE: dict[str, object] = {"companion": None, "isolated_bias": [], "tone_frames": False}
_KEPT = {"trunk", "pretrained", "encoder", "tuned"}  # the modules under the heads


def with_settings(old: Checkpoint, settings: Mapping[str, Any]) -> Checkpoint:
    """The same weights in a model that has these settings in place of its own."""
    given = {key: value for key, value in settings.items() if key != "name"}
    given |= {key: (old.settings.get(key) or {}) | own for key, own in given.items() if isinstance(own, dict)}
    if not (changed := {key: value for key, value in given.items() if plain(value) != plain(old.settings.get(key))}):
        return old
    keys = ", ".join(f"model.{key}" for key in changed)
    require("EM" not in old.model.passes, f"{keys} cannot be set with init=, which skips the EM passes of {old.name}.")
    require(
        not {"model", "revision"} & set(settings.get("encoder") or ()),
        "model.encoder.model and revision cannot be set with init=, whose checkpoint has its own encoder.",
    )
    new = Checkpoint.create(
        old.settings | changed, old.recipe.settings, networks_of(old.recipe).__getitem__, old.inventory
    )
    try:
        new.model.load_state_dict(old.model.state_dict())
    except RuntimeError:
        cause = f"the weights of this {old.name} model would no longer fit"
        raise TonemodelError(f"{keys} cannot be set with init=: {cause}. Train a new model.") from None
    return replace(old, model=new.model, settings=new.settings, recipe=new.recipe)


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
