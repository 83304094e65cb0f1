"""A training command as others may see it."""

import re
import shlex

from tonemodel.config.annotations import Role
from tonemodel.config.arguments import Arguments, last_part
from tonemodel.config.records import role_of

_PRIVATE = ("out", "overwrite", "resume", "cache", "logger")  # they do not affect the model, and may hold an account


def public_command(arguments: Arguments) -> str:
    """The command with each path replaced by its key in capitals, such as `data.root=ROOT`."""
    words = ["tonemodel", arguments.verb, *["--config-dir=FOLDER"] * bool(arguments.config_dir)]
    words += ["--config-name=CONFIG"] * bool(arguments.config_name)
    for key, value in arguments.overrides.items():
        name = key.lstrip("+~")
        on_hub = value.startswith("hf://") or (name.endswith(".model") and value.startswith("openai/whisper"))
        is_path = role_of(name) in (Role.INPUT, Role.INPUTS) or re.search(r"[/\\]|\.(ckpt|ya?ml)$", value)
        shown = last_part(name).upper() if is_path and not on_hub and value != "null" else value
        if name.partition(".")[0] not in _PRIVATE:
            words.append(key if key[0] == "~" else f"{key}={shown}")
    return shlex.join(words)
