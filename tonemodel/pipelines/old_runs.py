"""The runs of earlier releases, whose splits can be found again only with the corpus at hand.

Everything else about old files is in `inference/upgrade.py`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tonemodel.corpus.identity import Clip, text_hash
from tonemodel.corpus.leaks import without_leaks
from tonemodel.corpus.readers.listing import split_named
from tonemodel.corpus.records import SPLITS, Utterance
from tonemodel.corpus.splits import drawn_splits, training_splits
from tonemodel.corpus.stored_split import INHERITED, StoredSplit
from tonemodel.errors import TonemodelError, file_error
from tonemodel.inference.checkpoint import KEY, read_checkpoint
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.held_out import SPLIT_SEED
from tonemodel.pipelines.resuming import Corpora, Members, StoredRun, training_digest
from tonemodel.progress import console

_NEWLY_ALIGNED = 0.02  # the share of a training set that this release's aligner may accept, and the first one's did not


def find_run(folder: Path, resume: bool) -> StoredRun | None:
    """The earlier start of the run in this folder, by whichever release."""
    for name in "last.ckpt", "rounds/1/last.ckpt", *["model.ckpt"] * resume:
        if (path := folder / name).exists():
            description = read_checkpoint(path)[KEY]
            return (StoredRun if "inputs" in description else OldRun)(path, description)
    return None


class OldRun(StoredRun):
    """A run that does not list its inputs.

    The first release stored only a digest and two counts. The next added the splits' audio, as `model.ckpt` still has.
    """

    label_causes = "an utterance's text or labels"

    def __init__(self, path: Path, description: dict[str, Any]) -> None:
        super().__init__(path, description)
        self.split = StoredSplit(description["split"]) if "split" in description else None

    def members(self, corpora: Corpora, training_set: Callable[[Members], list[Utterance]]) -> Members:
        found = self._by_stored_split(corpora) if self.split else {key: one.utterances for key, one in corpora.items()}
        # The speakers were not stored. Where a corpus names none, those releases took each folder for one.
        by_folder = {key: _with_folder_speakers(own, corpora[key]) for key, own in found.items()}
        choices = [by_folder, found] if corpora["data"].data.layout == "folder" else [found, by_folder]
        with console.capture():
            choices = choices if self.split else [_drawn(one, corpora) for one in choices]
            return min(choices, key=lambda one: self._distance(training_set(one)))

    def check_inputs(self, inputs: str) -> None:
        """There is no list to compare with. `members` has checked the audio."""

    def _takes_new_labels(self, train: Sequence[Utterance], now: Mapping[str, Any], corpus: Corpus) -> bool:
        if not self.split:  # the counts must show that the splits were drawn as before
            before = self.trained_on
            fewest, most = (1 - _NEWLY_ALIGNED) * now["utterances"], now["utterances"] + len(corpus.skipped)
            return self.relabelled and before["speakers"] == now["speakers"] and fewest <= before["utterances"] <= most
        if not self.relabelled:
            names = {clip.name for clip in self.split.clips("train")}
            self._refuse({"added": [u.id for u in train if text_hash(u.id) not in names]})
        return self.relabelled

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


def includes_training_set(trained_on: dict[str, Any], corpus: Corpus, timed: Sequence[Utterance]) -> bool:
    """Whether the aligned utterances include the whole training set of a checkpoint that stores no split."""
    if trained_on.get("corpora") != [corpus.data.layout] or len(timed) < trained_on["utterances"]:
        return False
    try:
        with console.capture():  # hide the notes about splits, which concern training
            train = training_splits(corpus.utterances, SPLIT_SEED, None, corpus.identify)["train"]
    except TonemodelError:
        return False
    by_id = {utterance.id: utterance for utterance in timed if utterance.id not in corpus.skipped}
    return (
        training_digest([by_id[utterance.id] for utterance in train if utterance.id in by_id]) == trained_on["digest"]
    )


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
