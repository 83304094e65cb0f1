"""Holds a run to the data that it began with: it keeps its splits, and changed data is refused by name."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from tonemodel.corpus.identity import Clip, text_hash
from tonemodel.corpus.leaks import without_leaks
from tonemodel.corpus.readers.listing import split_named
from tonemodel.corpus.records import SPLITS, Utterance
from tonemodel.corpus.splits import drawn_splits
from tonemodel.corpus.stored_split import INHERITED, StoredSplit
from tonemodel.errors import file_error
from tonemodel.inference.checkpoint import KEY, read_checkpoint
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.held_out import SPLIT_SEED
from tonemodel.pipelines.provenance import LABELLING, training_digest
from tonemodel.progress import console, note

Corpora = Mapping[str, Corpus]
"""A run's corpora, by the keys that describe them: `data` and each `mix.NAME`."""

Members = dict[str, list[Utterance]]
"""For each of those keys, the utterances that the run takes, each with its split."""

_NEWLY_ALIGNED = 0.02  # the share of a training set that this release's aligner may accept, and the first one's did not
_NAMED = 3  # ids in a message, for each kind of change


class _Input(NamedTuple):
    """One utterance as it was read, and how the run uses it."""

    clip: str
    text: str  # this and the next two are hashes
    labels: str  # only those that were given, and not an aligner's
    listing: str  # its own split, and which utterances have its speaker
    split: str  # empty if the run does not take it
    speaker: str
    reason: str  # why it was skipped, if it was


_CHANGES = {"text": "other text", "labels": "other labels or times", "listing": "another speaker or split"}


def describe_inputs(corpora: Corpora, members: Members, timed: Members) -> str:
    """What `last.ckpt` stores of every utterance of the run's corpora."""
    return json.dumps({key: dict(_inputs(corpus, members[key], timed[key])) for key, corpus in corpora.items()})


def _inputs(corpus: Corpus, members: list[Utterance], timed: list[Utterance]) -> Iterator[tuple[str, _Input]]:
    taken, reasons = {u.id: u for u in members}, {skip.utterance: skip.reason for skip in corpus.skipped}
    given = {u.id: u.syllables for u in (timed if corpus.alignments else corpus.utterances)}
    utterances = corpus.utterances
    first = {u.speaker: u.id for u in sorted(utterances, key=lambda u: u.id, reverse=True)}
    for u, clip in zip(utterances, corpus.identify(utterances), strict=True):
        labels = [(s.pinyin, f"{s.start:.3f}", f"{s.end:.3f}") for s in given.get(u.id, ())]
        hashes = (text_hash(json.dumps(part)) for part in ([u.text, u.pinyin], labels, [u.split, first[u.speaker]]))
        member = taken.get(u.id, replace(u, split=None))
        yield u.id, _Input._make([str(clip), *hashes, member.split or "", member.speaker, reasons.get(u.id, "")])


class StoredRun:
    """What the checkpoint of an earlier start says of the run's data.

    Earlier releases stored less: one had only the splits' audio, and the first had only a digest and two counts.
    """

    def __init__(self, path: Path) -> None:
        description = read_checkpoint(path)[KEY]
        self.path, self.trained_on = path, description["trained_on"]
        self.split = StoredSplit(description["split"]) if "split" in description else None
        self.inputs = _parsed(description.get("inputs", "{}"))
        self.relabelled = self.trained_on.get("labelling") != LABELLING  # whether other labels are to be expected

    @classmethod
    def find(cls, folder: Path, resume: bool) -> Self | None:
        names = "last.ckpt", "rounds/1/last.ckpt", *["model.ckpt"] * resume
        return next((cls(folder / name) for name in names if (folder / name).exists()), None)

    def members(self, corpora: Corpora, training_set: Callable[[Members], list[Utterance]]) -> Members:
        """The utterances with the splits and speakers that the run began with."""
        if self.inputs:
            return {key: list(self._kept(corpus, self.inputs.get(key, {}))) for key, corpus in corpora.items()}
        found = self._by_stored_split(corpora) if self.split else {key: one.utterances for key, one in corpora.items()}
        # The speakers were not stored. Where a corpus names none, those releases took each folder for one.
        by_folder = {key: _with_folder_speakers(own, corpora[key]) for key, own in found.items()}
        choices = [by_folder, found] if corpora["data"].data.layout == "folder" else [found, by_folder]
        with console.capture():
            choices = choices if self.split else [_drawn(one, corpora) for one in choices]
            return min(choices, key=lambda one: self._distance(training_set(one)))

    def check_inputs(self, inputs: str) -> None:
        """Refuse corpora that differ from what `describe_inputs` stored."""
        changes: dict[str, list[str]] = {}
        for key, now in _parsed(inputs).items() if self.inputs else ():
            before, place = self.inputs.get(key, {}), "" if key == "data" else f" in {key}"
            changes[f"added{place}"] = [name for name in now if name not in before]
            changes[f"removed{place}"] = [name for name in before if name not in now]
            clips = {
                name: (Clip.parse(before[name].clip), Clip.parse(now[name].clip)) for name in now if name in before
            }
            changes[f"other audio{place}"] = [name for name, (old, new) in clips.items() if not old.is_unchanged(new)]
            for field, change in _CHANGES.items() if self.trained_on.get("labelling") == LABELLING else ():
                if field != "listing" or now.keys() == before.keys():
                    differing = (name for name in clips if getattr(before[name], field) != getattr(now[name], field))
                    changes[change + place] = list(differing)
            # An aligner may judge a converted file differently, if another decoder wrote it.
            self.relabelled |= any(old.file != new.file and not old.lossless for old, new in clips.values())
        self._refuse(changes)

    def check_training_set(self, train: Sequence[Utterance], now: Mapping[str, Any], corpus: Corpus) -> None:
        """Refuse other training labels, unless another release or decoder may be the cause."""
        before = self.trained_on
        if before["digest"] == now["digest"]:
            return
        if self.split and not self.inputs and not self.relabelled:
            names = {clip.name for clip in self.split.clips("train")}
            self._refuse({"added": [u.id for u in train if text_hash(u.id) not in names]})
        sizes = "It had {utterances} training utterances of {speakers} speakers".format(**before)
        sizes += ", and now has {utterances} of {speakers}".format(**now)
        fewest, most = (1 - _NEWLY_ALIGNED) * now["utterances"], now["utterances"] + len(corpus.skipped)
        has_splits = self.split or (before["speakers"] == now["speakers"] and fewest <= before["utterances"] <= most)
        if not (self.relabelled and has_splits):
            causes = "the dictionary or the aligner" if self.inputs else "an utterance's text or labels"
            raise file_error(
                self.path,
                f"the training data has changed: its labels differ, as after a change of {causes}. {sizes}. "
                "Undo the change, or start a new run.",
            )
        note(
            f"{self.path}: the run began with other pronunciations, another aligner or another decoder. "
            f"{sizes}. It keeps its splits, and goes on with the new labels."
        )

    def _kept(self, corpus: Corpus, inputs: dict[str, _Input]) -> Iterator[Utterance]:
        for utterance in corpus.utterances:
            if (stored := inputs.get(utterance.id)) and stored.split:
                yield replace(utterance, split=stored.split, speaker=stored.speaker)
            elif stored and stored.reason:
                corpus.skipped.add(utterance.id, utterance.audio.path, stored.reason)

    def _by_stored_split(self, corpora: Corpora) -> Members:
        """Its train split lacks the utterances that were skipped, so those that it does not know may be old or new."""
        assert self.split
        main, members = corpora["data"], {}
        clips = {key: self._clips(corpus) for key, corpus in corpora.items()}
        self._check_stored_audio([pair for own in clips.values() for pair in own])
        splits = {(clip.name, clip.file): split for split in SPLITS for clip in self.split.clips(split)}
        held_out: list[Utterance] = []
        for key, corpus in corpora.items():
            known = {u.id: splits.get((clip.name, clip.file)) or self.split.split_of(clip) for u, clip in clips[key]}
            unknown = [u for u, _ in clips[key] if not known[u.id]]
            self._refuse({"added": [u.id for u in unknown if u.split in ("dev", "test") and u.audio.path.exists()]})
            if corpus is main:
                held_out = [u for u, _ in clips[key] if known[u.id] in ("dev", "test")]
            if any(not (clip.lossless or u.words or corpus.alignments) for u, clip in clips[key]):
                self.relabelled = True  # the aligner hears this release's decoder, so only what was used can be trusted
                for u in unknown:
                    corpus.skipped.add(u.id, u.audio.path, "the run did not use it before it was resumed")
            else:
                known |= {u.id: u.split or "train" for u in without_leaks(unknown, held_out, corpus.identify)}
            # Audio that is held out may have been found by its content, under a training utterance's id.
            own = {clip.name for split in ("dev", "test") for clip in self.split.clips(split) if corpus is main}
            members[key] = [
                replace(u, split=split)
                for u, clip in clips[key]
                if (split := known[u.id]) and (split == "train" or clip.name in own)
            ]
        return members

    def _clips(self, corpus: Corpus) -> list[tuple[Utterance, Clip]]:
        """The demo's audio follows from its settings, though not to the last bit, so it is identified by its ids."""
        assert self.split
        utterances, is_demo = corpus.utterances, corpus.data.layout == "demo"
        stored = {clip.name: clip for split in SPLITS if is_demo for clip in self.split.clips(split)}
        return [
            (u, stored.get(clip.name, clip)) for u, clip in zip(utterances, corpus.identify(utterances), strict=True)
        ]

    def _check_stored_audio(self, clips: list[tuple[Utterance, Clip]]) -> None:
        assert self.split
        stored = [clip for split in SPLITS for clip in self.split.clips(split) if clip.name != INHERITED]
        now = StoredSplit.of({"train": [clip for _, clip in clips], "dev": [], "test": []})
        ids, unreadable = {clip.name: u.id for u, clip in clips}, {clip.name for _, clip in clips if not clip.own}
        trained = {clip.name for clip in self.split.clips("train")}
        missing = [one.name for one in stored if not now.split_of(one) and one.name not in unreadable - trained]
        changed = [ids[name] for name in missing if name in ids]
        self._refuse({"other audio, or another format (this run stores only hashes of its files)": changed})
        if missing:
            raise file_error(
                self.path,
                f"the training data has changed: the corpus no longer has {len(missing)} of the run's utterances. "
                "Undo the change, or start a new run.",
            )

    def _distance(self, train: list[Utterance]) -> tuple[bool, int, int]:
        return (
            training_digest(train) != self.trained_on["digest"],
            abs(len({u.speaker for u in train}) - self.trained_on["speakers"]),
            abs(len(train) - self.trained_on["utterances"]),
        )

    def _refuse(self, changes: Mapping[str, list[str]]) -> None:
        if listed := "; ".join(f"{change}: {_some(names)}" for change, names in changes.items() if names):
            raise file_error(self.path, f"the training data has changed ({listed}). Undo that, or start a new run.")


def _parsed(inputs: str) -> dict[str, dict[str, _Input]]:
    return {key: {name: _Input(*fields) for name, fields in own.items()} for key, own in json.loads(inputs).items()}


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if names[_NAMED:] else "")


def _with_folder_speakers(utterances: list[Utterance], corpus: Corpus) -> list[Utterance]:
    if not corpus.data.root:
        return utterances
    root = Path(corpus.data.root).expanduser().resolve()
    root = root if root.is_dir() else root.parent

    def speaker(audio: Path) -> str:
        folders = audio.parent.relative_to(root).parts if audio.is_relative_to(root) else (audio.parent.name,)
        return "/".join(name for name in folders if not split_named(name)) or root.name

    return [replace(u, speaker=speaker(u.audio.path)) for u in utterances]


def _drawn(members: Members, corpora: Corpora) -> Members:
    """The splits as the first release drew them."""
    splits = drawn_splits([replace(u, persons=()) for u in members["data"]], SPLIT_SEED)
    held_out, identify = [*splits["dev"], *splits["test"]], corpora["data"].identify
    mixed = {key: without_leaks(own, held_out, identify) for key, own in members.items() if key != "data"}
    mixed = {key: [replace(u, split="train") for u in own] for key, own in mixed.items()}
    return {"data": [u for own in splits.values() for u in own], **mixed}
