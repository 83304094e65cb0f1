"""The verbs and their help. Each has a module of its name in `pipelines/`, a config file and a case in `run_verb`."""

import re
import textwrap
from collections.abc import Iterator
from importlib import resources
from typing import NamedTuple


class Verb(NamedTuple):
    summary: str
    examples: tuple[str, ...]
    takes_files: bool = False  # arguments without a key become `config["files"]`


VERBS = {
    "train": Verb(
        "Train a model, or resume a run, and report on the test split.",
        (
            "train",
            "train model=msptm data=commonvoice data.root=DIR out=runs/a",
            "train resume=runs/a",
            "train -m model=sptm,msptm seed=1,2 data=folder data.root=DIR out=runs/sweep",
        ),
    ),
    "evaluate": Verb(
        "Score a model's tones against a corpus's transcripts.",
        ("evaluate checkpoint=runs/a data=table data.root=DIR out=scores",),
    ),
    "export": Verb(
        "Write a model's posteriors for a decoder.",
        (
            "export checkpoint=runs/a data=folder data.root=DIR format=kaldi out=posteriors",
            "export checkpoint=toneme_mlp data=kaldi data.root=DIR format=kaldi kind=tandem framing=kaldi",
        ),
    ),
    "align": Verb(
        "Find the times of words, syllables and phones, and flag wrong transcripts.",
        ("align data=folder data.root=DIR out=aligned", "align checkpoint=runs/my_aligner data=table data.root=DIR"),
    ),
    "predict": Verb(
        "Classify the tones of recordings, with or without their text.",
        ("predict clip.wav", "predict a.wav b.mp3 text=你好 out=pictures"),
        takes_files=True,
    ),
    "check": Verb(
        "Tell which syllables were said in a wrong tone, given their text.",
        ("check clip.m4a text=你好", "check data=folder data.root=DIR false_alarms=0.02 out=checked"),
        takes_files=True,
    ),
    "decode": Verb(
        "Recognise syllables or words, and write lattices.",
        (
            "decode checkpoint=toneme_mlp data=folder data.root=DIR out=first",
            "decode checkpoint=runs/m4 lexicon=lm/lexicon.txt lm=lm/bigram.arpa data=folder data.root=DIR out=words",
            "decode asr=openai/whisper-small data=folder data.root=DIR out=text",
        ),
    ),
    "rescore": Verb(
        "Add a tone model's scores to lattices or N-best lists, and pick the best paths again.",
        (
            "rescore checkpoint=tone_encoder lattices=first/lattices data=folder data.root=DIR out=second",
            "rescore checkpoint=runs/a lattices=dev/lattices data=table data.root=DIR data.split=dev tune=grid",
        ),
    ),
    "lm": Verb(
        "Estimate a word n-gram language model and its lexicon from text, for decode.",
        ("lm texts=news.txt out=lm", "lm data=commonvoice data.root=DIR texts=[news,wiki.txt] order=3 out=lm"),
    ),
    "analyze": Verb(
        "Describe a corpus's tones: contours, contexts, durations and pitch ranges.",
        ("analyze data=folder data.root=DIR out=analysis",),
    ),
    "features": Verb(
        "Compute features, cache them and write them out.",
        ("features data=folder data.root=DIR features=contour format=kaldi out=pitch",),
    ),
}

_FLAGS = """\
Flags:
  -m, --multirun      one run for each combination of comma-separated values, or a search by hydra/sweeper=
  --cfg, --resolve    print the whole config, with its interpolations resolved, and stop
  --info [TOPIC]      print how Hydra composes the config, and stop
  --config-dir DIR    also look for config groups in DIR
  --config-name NAME  start from your own config file: NAME.yaml in that DIR, or a path"""


_CHOSEN_BY_THE_MODEL = ("features", "loss", "optimizer")


def config_text(name: str) -> str:
    """A shipped config file, such as `train` or `data/folder`."""
    return resources.files("tonemodel.configs").joinpath(f"{name}.yaml").read_text(encoding="utf-8")


def groups(verb: str) -> dict[str, str]:
    """The verb's config groups, each with its default choice."""
    return dict(re.findall(r"^  - (\w+): (\S+)", config_text(verb), flags=re.MULTILINE))


def choices(group: str) -> list[str]:
    """The shipped files of a config group."""
    return sorted(
        entry.name.removesuffix(".yaml") for entry in resources.files("tonemodel.configs").joinpath(group).iterdir()
    )


def experiment_verb(experiment: str) -> str:
    """The verb that a shipped experiment is for: the one that its name begins with, or else train."""
    prefix = experiment.partition("_")[0]
    return prefix if prefix in VERBS else "train"


def overview() -> str:
    verbs = "\n".join(f"  {name:<9} {verb.summary}" for name, verb in VERBS.items())
    examples = "\n".join(f"  tonemodel {verb.examples[0]}" for verb in VERBS.values())
    return (
        "Mandarin tone modelling.\n\nUsage: tonemodel VERB [KEY=VALUE ...]\n\n"
        f"Verbs:\n{verbs}\n\nExamples:\n{examples}\n\nFor a verb's keys: tonemodel VERB --help"
    )


def verb_help(name: str) -> str:
    """A verb's help. Its keys and groups are read from its config file."""
    verb, own = VERBS[name], groups(name)
    keys = list(_key_lines(config_text(name).partition("\n\n")[2]))
    if "data" in own:
        keys.append(f"  {'data.root=???':<26} the corpus's folder, for every layout but demo")
        keys += _key_lines(re.sub(r"(?m)^(layout|root):.*", "", config_text("data/folder")), "data.")
    if "trainer" in own:
        keys += _key_lines(config_text("trainer/default"), "trainer.")
    sections = [
        verb.summary,
        f"Usage: tonemodel {name}{' FILE ...' * verb.takes_files} [KEY=VALUE ...]",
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
