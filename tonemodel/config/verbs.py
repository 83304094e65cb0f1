"""The verbs, and the config files that ship with them. Help reads this, so it imports nothing slow."""

import re
from importlib import resources
from typing import Any, NamedTuple

import yaml


class Verb(NamedTuple):
    summary: str
    examples: tuple[str, ...]
    takes_files: bool = False  # arguments without a key become the setting `files`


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
            "export clip.wav checkpoint=tone_encoder units=tonal_syllables out=ctc",
        ),
        takes_files=True,
    ),
    "align": Verb(
        "Find the times of words, characters, syllables and phones, and flag wrong transcripts.",
        (
            "align data=folder data.root=DIR out=aligned",
            "align checkpoint=runs/my_aligner data=table data.root=DIR",
            "align clip.wav text=你好",
        ),
        takes_files=True,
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
            "decode clip.wav checkpoint=tone_encoder",
        ),
        takes_files=True,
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


def config_text(name: str) -> str:
    """A shipped config file, such as `train` or `data/folder`."""
    return resources.files("tonemodel.configs").joinpath(f"{name}.yaml").read_text(encoding="utf-8")


def defaults(name: str) -> dict[str, Any]:
    """The keys that a shipped config file sets itself."""
    return {key: value for key, value in yaml.safe_load(config_text(name)).items() if key != "defaults"}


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
