"""Holds a run to the data that it began with: it keeps its splits, and changed data is refused by name."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tonemodel.config.records import TrainConfig
from tonemodel.corpus.identity import Clip, text_hash
from tonemodel.corpus.records import Utterance
from tonemodel.errors import file_error
from tonemodel.pipelines.corpora import Corpus
from tonemodel.progress import note

Corpora = Mapping[str, Corpus]
"""A run's corpora, by the keys that describe them: `data` and each `mix.NAME`."""

Members = dict[str, list[Utterance]]
"""For each of those keys, the utterances that the run takes, each with its split."""

LABELLING = 2
"""Increase it when the same corpus would give other utterances or labels, so that earlier runs still resume."""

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


def provenance(config: TrainConfig, utterances: Sequence[Utterance], earlier: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint's `trained_on`. It has no paths, so that it can be shared. `earlier` is that of `init=`."""
    return {
        "corpora": [data.layout for data in (config.data, *config.mix.values())],
        "utterances": len(utterances),
        "speakers": len({utterance.speaker for utterance in utterances}),
        "digest": training_digest(utterances),
        "labelling": LABELLING,
        **({"fine_tuned_from": earlier} if earlier else {}),
    }


def training_digest(utterances: Sequence[Utterance]) -> str:
    listing = "\n".join(f"{u.id} {' '.join(s.pinyin for s in u.syllables)}" for u in utterances)
    return hashlib.sha256(listing.encode(errors="replace")).hexdigest()[:16]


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
    """What the checkpoint of an earlier start says of the run's data. `description` is its entry `KEY`."""

    label_causes = "the dictionary or the aligner"  # of other labels, once `check_inputs` has passed

    def __init__(self, path: Path, description: dict[str, Any]) -> None:
        self.path, self.trained_on = path, description["trained_on"]
        self.inputs = _parsed(description.get("inputs", "{}"))
        self.relabelled = self.trained_on.get("labelling") != LABELLING  # whether other labels are to be expected

    def members(self, corpora: Corpora, training_set: Callable[[Members], list[Utterance]]) -> Members:
        """The utterances with the splits and speakers that the run began with."""
        return {key: list(self._kept(corpus, self.inputs.get(key, {}))) for key, corpus in corpora.items()}

    def check_inputs(self, inputs: str) -> None:
        """Refuse corpora that differ from what `describe_inputs` stored."""
        changes: dict[str, list[str]] = {}
        for key, now in _parsed(inputs).items():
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
        sizes = "It had {utterances} training utterances of {speakers} speakers".format(**before)
        sizes += ", and now has {utterances} of {speakers}".format(**now)
        if not self._takes_new_labels(train, now, corpus):
            raise file_error(
                self.path,
                f"the training data has changed: its labels differ, as after a change of {self.label_causes}. "
                f"{sizes}. Undo the change, or start a new run.",
            )
        note(
            f"{self.path}: the run began with other pronunciations, another aligner or another decoder. "
            f"{sizes}. It keeps its splits, and goes on with the new labels."
        )

    def _takes_new_labels(self, train: Sequence[Utterance], now: Mapping[str, Any], corpus: Corpus) -> bool:
        return self.relabelled

    def _kept(self, corpus: Corpus, inputs: dict[str, _Input]) -> Iterator[Utterance]:
        for utterance in corpus.utterances:
            if (stored := inputs.get(utterance.id)) and stored.split:
                yield replace(utterance, split=stored.split, speaker=stored.speaker)
            elif stored and stored.reason:
                corpus.skipped.add(utterance.id, utterance.audio.path, stored.reason)

    def _refuse(self, changes: Mapping[str, list[str]]) -> None:
        if listed := "; ".join(f"{change}: {_some(names)}" for change, names in changes.items() if names):
            raise file_error(self.path, f"the training data has changed ({listed}). Undo that, or start a new run.")


def _parsed(inputs: str) -> dict[str, dict[str, _Input]]:
    return {key: {name: _Input(*fields) for name, fields in own.items()} for key, own in json.loads(inputs).items()}


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if names[_NAMED:] else "")
