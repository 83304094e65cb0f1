"""Finding a pretrained model, on the Hugging Face Hub or in a folder, with clear errors."""

import hashlib
import json
import logging
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from tonemodel.errors import existing
from tonemodel.features.extractors.base import FeatureError

PREPROCESSOR = ("preprocessor_config.json", "processor_config.json")
TOKENIZER = ("tokenizer.json", "vocab.json")
OF_A_FOLDER = "sha256-"  # how the revision of a model in a folder begins

_WEIGHTS = ("*.safetensors", "pytorch_model*.bin")
_LOADING = threading.Lock()  # transformers patches torch's functions while it loads, and then puts them back


class Snapshot(NamedTuple):
    """One version of a pretrained model."""

    model: str  # a name on the Hub, or an absolute path
    revision: str  # a commit on the Hub, or a hash of the folder's config and weights
    config: dict[str, Any]  # its config.json

    def folder(self, needed: Sequence[str] | None = None) -> Path:
        """A folder with the model's files. One of the `needed` files, or else the weights, is downloaded if missing."""
        if Path(self.model).is_absolute():
            return Path(self.model)
        from tonemodel.features.extractors.pretrained.download import with_one_of, with_weights

        with _readable(self.model):
            return with_one_of(self.model, self.revision, needed) if needed else with_weights(self.model, self.revision)

    def load(self, loader: Any, needed: Sequence[str] | None = None, **options: Any) -> Any:
        """Call a transformers class's `from_pretrained`. It gets a folder, because with a name it uses the network."""
        folder = self.folder(needed)
        with _LOADING, _quiet_transformers(), _readable(folder):
            return loader.from_pretrained(folder, **options)

    def load_network(self, loader: Any, **options: Any) -> tuple[Any, list[str]]:
        """A frozen network, and the names of the weights that its files lack.

        It has torch's default dtype. transformers would make any other the default while it loads, for all threads.
        """
        import torch

        network, report = self.load(loader, dtype=torch.get_default_dtype(), output_loading_info=True, **options)
        return network.eval().requires_grad_(False), sorted(report["missing_keys"])


def find_snapshot(model: str, revision: str | None = None) -> Snapshot:
    """Read the config of a model, given by name or folder. Without `revision`: the cached version, or the newest."""
    if not find_spec("transformers"):
        raise FeatureError(
            f"{model} needs the extra 'pretrained'. In tonemodel's source folder, run: pip install '.[pretrained]'"
        )
    folder = Path(model).expanduser()
    if folder.is_dir() or not re.fullmatch(r"\w[\w.-]*(/\w[\w.-]*)?", model):
        return _in_folder(existing(folder, "the pretrained model's folder").resolve(), revision)
    from tonemodel.features.extractors.pretrained.download import with_config

    with _readable(model):
        folder = with_config(model, revision)
    with _readable(folder):
        return Snapshot(model, folder.name, json.loads((folder / "config.json").read_bytes()))


def _in_folder(folder: Path, revision: str | None) -> Snapshot:
    weights = sorted(path for pattern in _WEIGHTS for path in folder.glob(pattern))
    if not (weights and (folder / "config.json").is_file()):
        raise FeatureError(f"{folder}: a model's folder needs config.json and weights, as save_pretrained writes them.")
    found = _hash(tuple((path, path.stat().st_mtime_ns) for path in (folder / "config.json", *weights)))
    if revision not in (None, found):
        raise FeatureError(f"{folder}: its files have revision {found}, and {revision} is needed. Restore that model.")
    with _readable(folder):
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
    return OF_A_FOLDER + total.hexdigest()[:24]


@contextmanager
def _readable(model: Path | str) -> Iterator[None]:
    """Turn the many errors of transformers into one that names the model."""
    try:
        yield
    except FeatureError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise FeatureError(
            f"cannot load the pretrained model {model}: its files are damaged or incomplete ({cause})."
        ) from error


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
