"""Guessing the speakers from the folders, where a corpus does not name them.

Two guesses are made, because their errors cost different things. `speaker`, by which pitch is normalised, should never
join two people. `persons`, by which a corpus is split, should never divide one.
"""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from tonemodel.corpus.readers.listing import folded, printable, split_named
from tonemodel.corpus.records import MIN_SPEAKERS, UNKNOWN, Utterance
from tonemodel.errors import require

_NO_PERSON = re.compile(  # a part of a folder's name that says when, how or what was recorded
    r"""(?x)(?<![a-z\d])(
        (day|week|month|session|sess?|visit|take|trial|block|run|round|part|batch|set|list|task|lesson|chapter|book|tone
        |group|condition|mic|channel|rec|recording|audio|wav|wave|flac|mp3|clip|data|corpus|raw|clean|noisy|other
        |train|training|dev|val|valid|validation|test|eval|pre|post|pretest|posttest|morning|afternoon|evening
        |(mon|tues|wednes|thurs|fri|satur|sun)day|read|reading|spontaneous|interview|conversation|dialog(ue)?
        |word|syllable|sentence)s?([-_ ]?\d+)?
        |(19|20)\d\d([-_.]?)[01]\d([-_.]?)[0-3]\d
    )(?![a-z\d])
    |第[\d一二三四五六七八九十]+[天次周轮组批课声]|(录音|音频|数据|语料|上午|下午|前测|后测|朗读|[训测验][练试证]集?)\d*
    |^((fe)?males?|(wo)?men|[男女][生性声]?)$"""
)
_PERSON = re.compile(r"(speaker|spk|talker|subject|subj?|participant|user|[pfm]|说话人|发音人|被试)[-_ ]?\d+")
_REPETITION = re.compile(r"(?<=[^-_ ]{2})[-_ ]?\d$")  # of anna_1 and anna_2, unless all are named like student_1
_CODE = re.compile(r"[a-z]{1,3}[-_]?\d{2,}")  # a person in a top folder, as in S01/, but anything further down


def with_guessed_speakers(utterances: Sequence[Utterance], root: Path, level: int | None = None) -> list[Utterance]:
    """Complete the utterances that have no `speaker`, or whose `persons` is `UNKNOWN`.

    `level` says which folder below the root and any split folder is the speaker's, counted from 1.
    """
    require(level is None or (type(level) is int and level > 0), "data.speaker_level must be 1 or more, or null.")
    folders = {u.audio.path.parent for u in utterances if _is_guess(u)}
    paths = _below(folders, root if root.is_dir() else root.parent)
    if level:
        speakers = {folder: "/".join(path[level - 1 : level]) for folder, path in paths.items()}
        require(not paths or any(speakers.values()), f"data.speaker_level={level} is below every recording's folder.")
        persons: dict[Path, tuple[str, ...]] = {folder: (name,) for folder, name in speakers.items()}
    else:
        speakers = {folder: _without_sessions(path) for folder, path in paths.items()}
        persons = _persons(paths)
    named: dict[Path, set[str]] = {}
    for utterance in utterances:
        if not _is_guess(utterance):
            named.setdefault(utterance.audio.path.parent, set()).add(utterance.speaker)
    persons |= {folder: tuple(names) for folder, names in named.items() if len(names) == 1}  # named in some rows only
    unnamed = printable(root.name if root.is_dir() else root.parent.name)
    return [
        replace(u, speaker=u.speaker or speakers[u.audio.path.parent] or unnamed, persons=persons[u.audio.path.parent])
        if _is_guess(u)
        else u
        for u in utterances
    ]


def _is_guess(utterance: Utterance) -> bool:
    return utterance.persons == UNKNOWN or not utterance.speaker


def _below(folders: set[Path], root: Path) -> dict[Path, list[str]]:
    """The names from the root down to each folder, without splits. Folders elsewhere start where they part."""
    real = {folder: Path(os.path.normpath(folder)) for folder in folders}
    outside = [path.parent.parts for path in real.values() if not path.is_relative_to(root)]
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, zip(*outside, strict=False))))
    parts = {f: p.relative_to(root).parts if p.is_relative_to(root) else p.parts[shared:] for f, p in real.items()}
    return {folder: [printable(name) for name in names if not split_named(name)] for folder, names in parts.items()}


def _person_in(name: str) -> str:
    """What is left of a folder's name that could be a person's: "anna" of `Anna_day2`, and nothing of `wav`."""
    return _NO_PERSON.sub("", folded(name)).strip("-_. ")


def _without_sessions(path: list[str]) -> str:
    """The path down to the last folder that could be a person's. `day1/01` and `day2/01` may be two people."""
    return "/".join(path[: max((depth for depth, name in enumerate(path, 1) if _person_in(name)), default=None)])


def _persons(paths: Mapping[Path, list[str]]) -> dict[Path, tuple[str, ...]]:
    """Each folder's person: the top name that could be one, or all such names if the level cannot be told."""
    chains = {folder: [left for name in path if (left := _person_in(name))] for folder, path in paths.items()}
    filled = [set(chain) for chain in chains.values() if chain]
    everywhere = set.intersection(*filled) if filled else set()
    for folder, chain in chains.items():
        chain = [name for name in chain if name not in everywhere] or chain[-1:] or [""]
        evident = [*filter(_PERSON.fullmatch, chain), *filter(_CODE.fullmatch, chain[:1])]
        chains[folder] = evident[:1] or chain
    tops = {chain[0]: _REPETITION.sub("", chain[0]) for chain in chains.values()}
    if len(set(tops.values())) >= MIN_SPEAKERS and not any(re.search(r"\d\d$", top) for top in tops):
        chains = {folder: [tops[top], *lower] for folder, (top, *lower) in chains.items()}
    groups = _linked(list(chains.values()))
    if len({chain[0] for chain in chains.values()}) > len(set(groups.values())) < MIN_SPEAKERS:
        return {folder: tuple(chain) for folder, chain in chains.items()}  # anna/story or story/anna?
    return {folder: (groups[chain[0]],) for folder, chain in chains.items()}


def _linked(chains: list[list[str]]) -> dict[str, str]:
    """A group for each top name. Top names that share any name below them are one, since that could be a person's."""
    leaders: dict[str, str] = {}

    def leader(name: str) -> str:
        while name in leaders:
            name = leaders[name]
        return name

    owners = {top: top for top, *_ in chains}
    for top, *lower in chains:
        for name in lower:
            first, *others = sorted({leader(top), leader(owners.setdefault(name, top))})
            leaders |= dict.fromkeys(others, first)
    return {top: leader(top) for top, *_ in chains}
