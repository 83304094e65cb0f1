"""A training command as others may see it."""

import os
import re
import shlex

from tonemodel.config.annotations import Role
from tonemodel.config.arguments import Arguments, last_part
from tonemodel.config.records import role_of

# They do not affect the model, and may hold an account.
_PRIVATE = re.compile(r"(out|overwrite|cache|(trainer\.)?logger)\b")
_SECRET = re.compile(r"(?i)(token|password|secret|api_?key)\b")


def public_command(arguments: Arguments) -> str:
    """The command with each path replaced by its key in capitals, such as `data.root=ROOT`."""
    words = ["tonemodel", arguments.verb, *["--config-dir=FOLDER"] * bool(arguments.config_dir)]
    words += ["--config-name=CONFIG"] * bool(arguments.config_name)
    for key, value in arguments.overrides.items():
        name = key.lstrip("+~")
        if not _PRIVATE.match(name):
            words.append(key if key[0] == "~" else f"{key}={last_part(name).upper() if _hides(name, value) else value}")
    return shlex.join(words)


def with_resumption(command: str, arguments: Arguments) -> str:
    """A run's commands, with one more line if the trainer's settings change as it resumes."""
    changes = {key: value for key, value in arguments.overrides.items() if key.lstrip("+").startswith("trainer.")}
    words = shlex.split(public_command(Arguments("train", changes)))[2:]
    latest = dict(word.partition("=")[::2] for word in shlex.split(command))
    new = [word for word in words if latest.get(word.partition("=")[0]) != word.partition("=")[2]]
    return f"{command}\ntonemodel train resume=RUN {shlex.join(new)}" if new else command


def _hides(key: str, value: str) -> bool:
    """Whether the value may name a file, a speaker or an account."""
    role, is_encoder = role_of(key), key.endswith(".model")
    if value == "null" or value.startswith("hf://") or (is_encoder and value.startswith("openai/whisper")):
        return False
    if role in (Role.INPUT, Role.INPUTS) or last_part(key) == "tiers" or _SECRET.search(f"{key} {value}"):
        return True
    parts = re.findall(r"[^][{},:'\"\s]+", value) if role or is_encoder or "{" in value else []
    is_local = (role or is_encoder) and os.path.lexists(value)  # not a shipped model
    return bool(is_local or any(map(os.path.lexists, parts)) or re.search(r"[/\\]|\.(ckpt|ya?ml)\b", value))
