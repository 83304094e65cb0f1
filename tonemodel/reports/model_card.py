"""A run's `README.md`: a model card for the Hugging Face Hub. It names no path, speaker or utterance."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tonemodel.corpus.records import Utterance
from tonemodel.files import write_text
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.progress import note
from tonemodel.reports.pages import render


def write_card(
    path: Path,
    checkpoint: Checkpoint,
    train: Sequence[Utterance],
    metrics: Mapping[str, Any],
    command: str,
    overwrite: bool,
) -> None:
    """A card ends with the hash of its text. A file that does not is the user's, or has been edited, and is kept."""
    if path.is_dir() or (path.exists() and not overwrite and not _is_untouched(path.read_bytes())):
        note(f"{path} is kept as it is, so this run has no model card. To replace it, resume with overwrite=true.")
        return
    scores = {metrics["split"]: metrics} if "split" in metrics else {}
    scores |= {"dev": metrics["dev"]} if "dev" in metrics else {}
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", command))])
    speakers = {u.audio: u.speaker for u in train}  # a corpus may be mixed in twice
    data = checkpoint.trained_on | {"utterances": len(speakers), "speakers": len(set(speakers.values()))}
    text = render(
        "card.md", checkpoint=checkpoint, data=data, metrics=metrics, scores=scores, command=command, fence=fence
    )
    write_text(path, _signed(text.rstrip().encode() + b"\n\n").decode())


def _signed(text: bytes) -> bytes:
    return text + f"<!-- {hashlib.sha256(text).hexdigest()[:16]} -->\n".encode()


def _is_untouched(card: bytes) -> bool:
    card = card.replace(b"\r\n", b"\n")
    return card == _signed(card.rpartition(b"<!-- ")[0])
