"""From the files of earlier releases to today's: pure functions on a checkpoint's contents and on a run's config.

What needs a run's corpus is in `pipelines/old_runs.py`. Each step returns a changed copy, and leaves alone what it does
not concern. The values here are those of the releases that wrote format 1, so they never follow a change of the code.
"""

import json
import re
from collections.abc import Callable
from importlib import resources
from typing import Any

FORMAT = 2
KEY = "tonemodel"
"""The entry that describes a checkpoint. The weights are under `state_dict`, as in Lightning."""

Plain = dict[str, Any]

_NAMES = {  # of the classes that a file may give as `_target_`, and that have moved
    "tonemodel.models.neural.encoder.ToneEncoder": "tone_encoder",
    "tonemodel.models.encoder.tone_encoder.ToneEncoder": "tone_encoder",
    "tonemodel.models.ctc.tone_ctc.ToneCTC": "tone_ctc",
    "tonemodel.models.neural.frame_mlp.FrameMLP": "tone_mlp",
    "tonemodel.models.neural.hats.HATs": "hats",
}
_NETWORK = {"inputs": "relative", "stride": 4, "both_phases": True}
_ENCODER = {"span_weight": 1.0, "ctc_weight": 0.0, "phases": (0, 2), "citation_share": 0.7}
_PRIORS = {"isolated_frames": (60, 100), "bigram_smoothing": (0.3, 0.1, 0.4)}
_CTC_LOSSES = {"span_weight": 0.5, "frame_weight": 0.7, "identity_weight": 0.0, "ctc_weight": 1.0}
# What a model did before it had these settings, or while they were constants in the code.
_UNSTORED: dict[str, Plain] = {
    "msptm": {"paper_regions": False},
    "sptm": {"paper_regions": False},
    "tone_check": {"wrong_text_share": 0.0, "voiced_points": 0},
    "tone_encoder": {**_NETWORK, **_ENCODER, **_PRIORS},
    "tone_ctc": {**_NETWORK, **_CTC_LOSSES, "phases": (0,), "citation_share": 0.4, "companion_shares": (0.3, 0.7)},
}
_WEIGHT_NAMES = {  # patterns, and what replaces them
    r"^pretrained\.top\.": "tuned.",
    r"^pretrained\.(\d+)\.": r"networks.\1.pretrained.",
    r"^(pretrained|ctc_head)\.": r"networks.0.\1.",
    r"^network\.": "networks.0.",
    r"^companion\.encoder\.": "companion.",
    r"\.syllable_head\.": ".span_head.",
}
_TASKS = {"hats": "frames", "tone_mlp": "frames", "toneme_mlp": "frames", "tone_ctc": "sequences", "hmm": "hmm"}
_BUFFERS = ("temperature", "variety_matrix", "has_times", "mean", "scale", "pairs", "counts", "weights")


def upgrade_checkpoint(contents: Plain) -> Plain:
    """A checkpoint's contents in format 2, with those of the tandem networks inside it."""
    if contents[KEY]["format"] == FORMAT:
        return contents
    description = upgrade_config(contents[KEY])  # it has the sections `model` and `features` too
    model = _UNSTORED.get(description["model"].get("name"), {}) | description["model"]
    networks = {name: upgrade_checkpoint(network) for name, network in description.get("networks", {}).items()}
    contents = contents | {KEY: description | {"format": FORMAT, "model": model, "networks": networks}}
    for step in _with_inventory, _with_one_network, _with_training_state:
        contents = step(contents)
    return contents


def upgrade_config(config: Plain) -> Plain:
    """A run's `config.yaml` as this release writes it. That file has no version, so a new one must pass unchanged."""
    for step in _with_model_name, _with_task, _without_teacher:
        config = step(config)
    return config


def with_first_tracker(features: Plain) -> Plain:
    """A shipped recipe as the first release had it, for a run that is resumed by repeating its `features=`."""
    return {
        name: stream | {"extractor": "swiftf0"} if stream and stream.get("extractor") == "neural" else stream
        for name, stream in features.items()
    }


def _with_model_name(config: Plain) -> Plain:
    model = dict(config.get("model") or {})
    name = _NAMES.get(model.pop("_target_", None))
    return config | {"model": model | {"name": name}} if name else config


def _with_training_state(contents: Plain) -> Plain:
    if "training" not in contents:
        return contents
    return contents | {"training": {"dev_figures": {}, "stopped_early": False} | contents["training"]}


def _with_task(config: Plain) -> Plain:
    model = config.get("model") or {}
    if "name" not in model or "_target_" in model or config.get("init"):  # that checkpoint has the settings
        return config
    return config | {"model": {"name": model["name"], "task": _TASKS.get(model["name"], "syllables")} | model}


def _without_teacher(config: Plain) -> Plain:
    """A run that was learning to predict a teacher's states goes on without that loss."""
    model, features = config.get("model") or {}, config.get("features")
    if model.get("name") != "tone_encoder" or "teacher_weight" not in model:
        return config
    return config | {"model": _without(model, "teacher_weight"), "features": features and _without(features, "teacher")}


def _with_inventory(contents: Plain) -> Plain:
    """Format 1 was Mandarin, and indexed its weights by that release's order of initials, finals and syllables."""
    inventory = json.loads((resources.files("tonemodel.inference") / "format1_inventory.json").read_bytes())
    return contents | {KEY: contents[KEY] | {"inventory": inventory}}


def _with_one_network(contents: Plain) -> Plain:
    """`tone_encoder` and `tone_ctc` were two classes, and had an identity head even if its loss had no weight."""
    model = contents[KEY]["model"]
    if model.get("name") not in ("tone_encoder", "tone_ctc"):
        return contents
    if companion := model.get("companion"):
        model = model | {"companion": _UNSTORED["tone_encoder"] | _without(companion, "teacher_weight")}

    def new_name(name: str) -> str | None:
        untrained = ".identity_head." in name and not (companion or model)["identity_weight"]
        if untrained or name.startswith("teacher_heads."):
            return None
        for pattern, new in _WEIGHT_NAMES.items():
            name = re.sub(pattern, new, name)
        return name

    return _renamed(contents | {KEY: contents[KEY] | {"model": model}}, new_name)


def _renamed(contents: Plain, new_name: Callable[[str], str | None]) -> Plain:
    """A network's weights under their new names, without those that have none.

    The optimiser's state in `last.ckpt` was indexed by the order of the parameters. It now gets their names.
    """
    old = {key.removeprefix("model."): value for key, value in contents["state_dict"].items() if key[:6] == "model."}
    weights = {key: value for key, value in contents["state_dict"].items() if key[:6] != "model."}  # those of a loss
    weights |= {f"model.{new}": value for name, value in old.items() if (new := new_name(name))}
    parameters = [name for name in old if name.rpartition(".")[2] not in _BUFFERS]
    tuned = [name for name in parameters if name.startswith("pretrained.top.")]
    order = [name for name in parameters if name not in tuned] + [name for name in tuned if old[name].ndim == 2]

    def named(optimizer: Plain) -> Plain:
        names = {index: new for index, name in enumerate(order) if (new := new_name(name))}
        kept = [[index for index in group["params"] if index in names] for group in optimizer["param_groups"]]
        groups = [
            group | {"params": own, "param_names": [names[index] for index in own]}
            for group, own in zip(optimizer["param_groups"], kept, strict=True)
        ]
        return {
            "param_groups": groups,
            "state": {index: one for index, one in optimizer["state"].items() if index in names},
        }

    contents = contents | {"state_dict": weights}
    if "optimizer_states" in contents:
        contents["optimizer_states"] = list(map(named, contents["optimizer_states"]))
    return contents


def _without(settings: Plain, key: str) -> Plain:
    return {name: value for name, value in settings.items() if name != key}
