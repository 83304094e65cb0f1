"""The help of the command. A verb's keys, defaults and comments are read from its config files."""

import re
import textwrap
from collections.abc import Iterator

from tonemodel.config.verbs import VERBS, choices, config_text, experiment_verb, groups

_FLAGS = """\
Flags:
  -m, --multirun      one run for each combination of comma-separated values, or a search by hydra/sweeper=
  --cfg, --resolve    print the whole config, with its interpolations resolved, and stop
  --info [TOPIC]      print how Hydra composes the config, and stop
  --config-dir DIR    also look for config groups in DIR
  --config-name NAME  start from your own config file: NAME.yaml in that DIR, or a path"""


_CHOSEN_BY_THE_MODEL = ("features", "loss", "optimizer")


def overview() -> str:
    verbs = "\n".join(f"  {name:<9} {verb.summary}" for name, verb in VERBS.items())
    examples = "\n".join(f"  tonemodel {verb.examples[0]}" for verb in VERBS.values())
    return (
        "Mandarin tone modelling.\n\nUsage: tonemodel VERB [KEY=VALUE ...]\n\n"
        f"Verbs:\n{verbs}\n\nExamples:\n{examples}\n\nFor a verb's keys: tonemodel VERB --help"
    )


def verb_help(name: str) -> str:
    verb, own = VERBS[name], groups(name)
    keys = list(_key_lines(config_text(name).partition("\n\n")[2]))
    if "data" in own:
        keys.append(f"  {'data.root=???':<26} the corpus's folder, for every layout but demo")
        keys += _key_lines(
            re.sub(r"(?m)^(layout|root):.*", "", config_text("data/folder")) + config_text("corpus"), "data."
        )
    if "trainer" in own:
        keys += _key_lines(config_text("trainer/default"), "trainer.")
    files = " [FILE ...]" if "data" in own else " FILE ..."
    sections = [
        verb.summary,
        f"Usage: tonemodel {name}{files * verb.takes_files} [KEY=VALUE ...]",
        "Examples:\n" + "\n".join(f"  tonemodel {example}" for example in verb.examples),
        "\n".join(["Groups, whose own keys --cfg prints:", *_group_lines(name)]) if own else "",
        "\n".join(["Keys:", *keys]),
        _FLAGS,
    ]
    return "\n\n".join(filter(None, sections))


def _group_lines(verb: str) -> Iterator[str]:
    own = groups(verb)
    for group, default in own.items():
        names = [name for name in choices(group) if group != "experiment" or experiment_verb(name) == verb]
        if names != [default]:
            default = "the model's" if "model" in own and group in _CHOSEN_BY_THE_MODEL else default
            yield textwrap.fill(f"  {group}= {', '.join(names)} (default: {default})", 118, subsequent_indent="      ")


def _key_lines(text: str, prefix: str = "") -> Iterator[str]:
    """Each `key: default  # comment` of a config as it would be typed, with its comment."""
    section = ""
    for indent, key, default, comment in re.findall(r"^( *)(\w+):([^#\n]*)#?(.*)", text, flags=re.MULTILINE):
        if default.strip():
            setting = f"{prefix}{section if indent else ''}{key}={default.strip()}"
            yield f"  {setting:<26}{comment}".rstrip()
        else:
            section = f"{key}."
