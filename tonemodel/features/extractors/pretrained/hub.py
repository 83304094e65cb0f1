"""Finding a pretrained model, on the Hugging Face Hub or in a folder, with clear errors."""

import hashlib
import json
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from tonemodel.errors import existing
from tonemodel.features.extractors.base import FeatureError
from tonemodel.progress import note

_WEIGHTS = ("*.safetensors", "pytorch_model*.bin")


class Snapshot(NamedTuple):
    """One version of a pretrained model."""

    model: str  # a name on the Hub, or an absolute path
    revision: str  # a commit on the Hub, or a hash of the folder's config and weights
    config: dict[str, Any]  # its config.json

    def load(self, loader: Any, is_whole: Callable[[Any], bool] = lambda _: True, **options: Any) -> Any:
        """Call a transformers class's `from_pretrained` on this version. Files that are cached need no network.

        `is_whole` checks what was loaded from the cache. A tokenizer whose files are missing loads without an error.
        """
        with _quiet_transformers(), _explained(self.model):
            if Path(self.model).is_absolute():
                return loader.from_pretrained(self.model, **options)
            with suppress(OSError):
                cached = loader.from_pretrained(self.model, revision=self.revision, local_files_only=True, **options)
                if is_whole(cached):
                    return cached
            note(f"Downloading {self.model} from Hugging Face. This happens once.")
            return loader.from_pretrained(self.model, revision=self.revision, **options)


def find_snapshot(model: str, revision: str | None = None) -> Snapshot:
    """Read the config of a model, given by name or folder. Without `revision`, its newest version is taken."""
    if not find_spec("transformers"):
        raise FeatureError(
            f"{model} needs the extra 'pretrained'. In tonemodel's source folder, run: pip install '.[pretrained]'"
        )
    folder = Path(model).expanduser()
    if folder.is_dir() or not re.fullmatch(r"\w[\w.-]*(/\w[\w.-]*)?", model):
        return _in_folder(existing(folder, "the pretrained model's folder").resolve(), revision)
    return _on_hub(model, revision)


@cache
def _on_hub(model: str, revision: str | None) -> Snapshot:
    from huggingface_hub import hf_hub_download

    with _explained(model):
        path = Path(hf_hub_download(model, "config.json", revision=revision))
        return Snapshot(model, path.parent.name, json.loads(path.read_bytes()))


def _in_folder(folder: Path, revision: str | None) -> Snapshot:
    weights = sorted(path for pattern in _WEIGHTS for path in folder.glob(pattern))
    if not (weights and (folder / "config.json").is_file()):
        raise FeatureError(f"{folder}: a model's folder needs config.json and weights, as save_pretrained writes them.")
    found = _hash(tuple((path, path.stat().st_mtime_ns) for path in (folder / "config.json", *weights)))
    if revision not in (None, found):
        raise FeatureError(f"{folder}: its files have revision {found}, and {revision} is needed. Restore that model.")
    with _explained(str(folder)):
        config = json.loads((folder / "config.json").read_bytes())
    if "conv_stride" in config and not any(folder.glob("*processor_config.json")):
        raise FeatureError(
            f"{folder}: preprocessor_config.json is missing, which says whether the audio is normalised. Copy it from "
            "the original model, or call save_pretrained on the feature extractor too."
        )
    return Snapshot(str(folder), found, config)


@cache
def _hash(files: tuple[tuple[Path, int], ...]) -> str:
    total = hashlib.sha256()
    for path, _ in files:
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return f"sha256-{total.hexdigest()[:24]}"


@contextmanager
def _explained(model: str) -> Iterator[None]:
    """Turn the many errors of huggingface_hub and transformers into one that says what to do."""
    try:
        yield
    except Exception as error:
        causes = {kind.__name__ for one in (error, error.__cause__) for kind in type(one).__mro__}
        if Path(model).is_absolute():
            advice = f"its files are damaged or incomplete ({' '.join(str(error).split())[:200]})."
        elif causes & {"RepositoryNotFoundError", "RevisionNotFoundError", "RemoteEntryNotFoundError"}:
            advice = (
                "Hugging Face has no such model or revision, and it is no folder. Check the name, as in "
                "openai/whisper-small. For a private model, run: hf auth login"
            )
        else:
            advice = (
                f"it is not in the Hugging Face cache, and the download failed ({type(error).__name__}). Check the "
                f"name and the network, set HF_ENDPOINT to a mirror, or run 'hf download {model}' on another machine "
                "and copy its ~/.cache/huggingface."
            )
        raise FeatureError(f"cannot load the pretrained model {model}: {advice}") from error


@contextmanager
def _quiet_transformers() -> Iterator[None]:
    """Hide the report on unused weights, such as the decoder's, and the progress bar of loading."""
    from transformers.utils import logging as settings

    level, bars = settings.get_verbosity(), settings.is_progress_bar_enabled()
    settings.set_verbosity(logging.ERROR)
    settings.disable_progress_bar()
    try:
        yield
    finally:
        settings.set_verbosity(level)
        if bars:
            settings.enable_progress_bar()
