"""The models by name. Checkpoints store these names, so a class can move without breaking them."""

import inspect
from collections.abc import Mapping
from typing import Any

from tonemodel.errors import choose, require
from tonemodel.features.columns import Streams
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.registry import default_inventory
from tonemodel.models.base import Model
from tonemodel.settings import bind, locate

MODELS = {
    "hats": "tonemodel.models.frame.hats.HATs",
    "hmm": "tonemodel.models.hmm.acoustic.HMM",
    "tone_check": "tonemodel.models.syllable.tone_check.ToneCheck",
    "tone_ctc": "tonemodel.models.neural.ensemble.Ensemble",
    "tone_encoder": "tonemodel.models.neural.ensemble.Ensemble",
    "tone_stream": "tonemodel.models.neural.ensemble.Ensemble",
    "tone_mlp": "tonemodel.models.frame.mlp.FrameMLP",
    "toneme_mlp": "tonemodel.models.frame.mlp.FrameMLP",
    "tone_hmm": "tonemodel.models.hmm.tone_hmm.ToneHMM",
    "mgcpm": "tonemodel.models.syllable.gmm.SyllableGMM",
    "syllable_gmm": "tonemodel.models.syllable.gmm.SyllableGMM",
    "syllable_mlp": "tonemodel.models.syllable.mlp.SyllableMLP",
    "supratone": "tonemodel.models.syllable.mlp.SyllableMLP",
    "word_prosody": "tonemodel.models.syllable.word_prosody.WordProsody",
    "msptm": "tonemodel.models.trajectory.msptm.MSPTM",
    "sptm": "tonemodel.models.trajectory.msptm.MSPTM",
}
_DEFAULTS = {  # where those of a name are not those of its class
    "tone_ctc": {
        "dilations": (1, 2, 1, 4, 1),
        "dropout": 0.15,
        "span_weight": 0.5,
        "frame_weight": 0.7,
        "identity_weight": 0.0,
        "ctc_weight": 1.0,
        "citation_share": 0.4,
        "time_mask": 0.1,
        "stream_dropout": 0.08,
        "frame_share": 0.3,
        "ctc_share": 0.3,
        "phases": (0,),
    }
}


def build_model(
    settings: Mapping[str, Any], streams: Streams, inventory: Inventory | None = None
) -> tuple[Model, dict[str, Any]]:
    """Build the model that `settings` name, by `name` or by `_target_`, for the inventory: Mandarin's by default.

    Also returns the settings with every default spelled out, which build the same model in any later release.
    """
    key = "_target_" if "_target_" in settings else "name"
    target = settings[key] if key == "_target_" else choose("model", settings["name"], MODELS)
    model_class = locate(target)
    require(
        isinstance(model_class, type) and issubclass(model_class, Model),
        f"'{target}' is not a subclass of tonemodel.models.base.Model.",
    )
    settings = {**_DEFAULTS.get(settings[key], {}), **settings}
    # A class of one's own has the task of its base class, and may have an argument of that name.
    declarations = ("name", "_target_", "task") if "name" in settings else ("_target_",)
    arguments = bind(model_class, {k: v for k, v in settings.items() if k not in declarations}, "model")
    require(arguments.pop("inventory", None) is None, "model.inventory is not a setting. Remove it.")
    inventory = inventory or default_inventory()
    given = {"inventory": inventory} if "inventory" in inspect.signature(model_class).parameters else {}
    model: Model = model_class(dict(streams), **arguments, **given)
    require(
        model.inventory.tones == inventory.tones,
        f"for the tones of {inventory.language}, '{target}' must take `inventory` and pass it to its base class.",
    )
    model.inventory = inventory
    if key == "name":
        task = model.training_task
        require(settings.get("task", task) == task, f"this {settings['name']} model needs model.task={task}.")
        arguments = {"task": task, **arguments}
    return model, {key: settings[key], **arguments, **model.completed_settings()}
