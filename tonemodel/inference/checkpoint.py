"""Checkpoints: a trained model with everything needed to use it, as tensors and plain values only."""

import hashlib
import pickle
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata, resources
from pathlib import Path
from typing import Any, Self

import torch

from tonemodel.corpus.stored_split import StoredSplit
from tonemodel.errors import TonemodelError, choose, existing, file_error, require, suggestion
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.cache import digest
from tonemodel.files import atomic
from tonemodel.inference.devices import usable_device
from tonemodel.inference.tandem import SourceModel, build_recipe, networks_of
from tonemodel.inference.upgrade import FORMAT, KEY, upgrade_checkpoint
from tonemodel.languages.inventory import Inventory
from tonemodel.models.base import Model
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.models.registry import build_model
from tonemodel.progress import note

_PREFIX = "model."

Loader = Callable[[str], SourceModel]


@dataclass
class Checkpoint:
    """A model, the settings that build it, the recipe of its features, and what it was trained on."""

    model: Model
    settings: dict[str, Any]
    recipe: Recipe
    trained_on: dict[str, Any] = field(default_factory=dict)
    split: StoredSplit | None = None  # those of the first release have none
    sentences: torch.Tensor | None = None  # the hashes of those that its bigram has counted
    inputs: str | None = None  # during training, the utterances that the run must find again when it resumes

    @classmethod
    def create(
        cls,
        model: Mapping[str, Any],
        features: Mapping[str, Any],
        load: Loader | None = None,
        inventory: Inventory | None = None,
    ) -> Self:
        """An untrained model, from its settings and those of its features. `load` opens their tandem networks."""
        recipe = build_recipe(features, load or cls.load)
        streams = {name: columns.stop - columns.start for name, columns in recipe.columns.items()}
        checkpoint = cls(*build_model(model, streams, inventory), recipe)
        checkpoint._attach_tuned_layers()
        return checkpoint

    @classmethod
    def load(cls, source: str | Path, allow_code: bool = False) -> Self:
        """Open a run folder, a checkpoint file or a shipped model. `allow_code` lets it import a user's own class."""
        path = find_checkpoint(source)
        return cls.from_contents(read_checkpoint(path), path, allow_code)

    @classmethod
    def from_contents(cls, contents: Mapping[str, Any], path: Path, allow_code: bool = False) -> Self:
        """Rebuild a checkpoint from what `contents()` gave. `path` is named in errors."""
        try:
            return cls._rebuild(contents, allow_code)
        except TonemodelError as error:
            raise file_error(path, str(error)) from error
        except KeyError as error:
            raise file_error(path, f"the checkpoint is incomplete: it has no {error}.") from error

    @classmethod
    def _rebuild(cls, contents: Mapping[str, Any], allow_code: bool) -> Self:
        description = contents[KEY]
        parts = [("model", description["model"]), *(("extractor", one) for one in description["features"].values())]
        for part, settings in parts:
            if (target := settings.get("_target_")) and not allow_code:
                raise TonemodelError(f"its {part} is the class '{target}'. To import and run it, add allow_code=true.")
        networks = {name: cls._rebuild(network, allow_code) for name, network in description["networks"].items()}
        inventory = Inventory.from_plain(description["inventory"])
        checkpoint = cls.create(
            description["model"], description["features"], partial(choose, "network", choices=networks), inventory
        )
        weights = {name.removeprefix(_PREFIX): tensor for name, tensor in contents["state_dict"].items()}
        try:
            checkpoint.model.load_state_dict(weights)
        except RuntimeError as error:
            raise TonemodelError(f"its weights do not fit its model: {' '.join(str(error).split())}") from error
        checkpoint.model.eval()
        checkpoint.trained_on = description["trained_on"]
        checkpoint.split = StoredSplit(description["split"]) if "split" in description else None
        checkpoint.sentences = description.get("sentences")
        return checkpoint

    def _attach_tuned_layers(self) -> None:
        for name, stream in self.recipe.streams.items():
            if isinstance(stream.extractor, Pretrained) and stream.extractor.tuned_layers:
                if not isinstance(self.model, Ensemble):
                    raise TonemodelError(
                        f"{self.name} cannot fine-tune an encoder. Set tuned_layers=0, or use model=tone_ctc."
                    )
                require(not stream.steps, f"the stream '{name}' has tuned_layers, so it cannot have steps.")
                self.model.attach_encoder(name, stream.extractor.top_layers())

    def to(self, device: str) -> None:
        """Move the model and the extractors to a torch device. A model that cannot run there stays on the CPU."""
        self.model.to(usable_device(device, self.name, self.model.needs_float64))
        self.recipe.to(device)

    def set_precision(self, precision: str) -> bool:
        """Let the recipe's pretrained encoders compute in this precision. Returns whether it has any."""
        settings = self.recipe.settings
        names = [name for name, stream in self.recipe.streams.items() if isinstance(stream.extractor, Pretrained)]
        if names:
            settings |= {name: {**settings[name], "precision": precision} for name in names}
            self.recipe = build_recipe(settings, networks_of(self.recipe).__getitem__)
            self.recipe.to(str(self.model.device))
        return bool(names)

    @property
    def name(self) -> str:
        return self.settings.get("name") or self.settings["_target_"]

    @property
    def inventory(self) -> Inventory:
        return self.model.inventory

    def weights_digest(self) -> str:
        """A hash of the weights."""
        weights = hashlib.sha256()
        for tensor in self.model.state_dict().values():
            weights.update(tensor.cpu().numpy().tobytes())
        return weights.hexdigest()

    def fingerprint(self) -> str:
        """A hash of the model's settings, weights and features."""
        return digest([self.settings, self.recipe.settings, self.weights_digest()])

    def description(self) -> dict[str, Any]:
        """What is stored under KEY."""
        return {
            "format": FORMAT,
            "written_by": metadata.version("tonemodel"),
            "model": self.settings,
            "inventory": self.inventory.plain(),
            "labels": list(self.model.labels),
            "features": self.recipe.settings,
            "networks": {name: network.contents() for name, network in networks_of(self.recipe).items()},
            "trained_on": self.trained_on,
            **({"split": self.split.tables} if self.split else {}),
            **({} if self.sentences is None else {"sentences": self.sentences}),
            **({"inputs": self.inputs} if self.inputs else {}),
        }

    def contents(self) -> dict[str, Any]:
        """The whole checkpoint as tensors and plain values."""
        weights = {_PREFIX + name: tensor.cpu() for name, tensor in self.model.state_dict().items()}
        return {KEY: self.description(), "state_dict": weights}

    def save(self, path: Path) -> None:
        write_checkpoint(self.contents(), path)


def write_checkpoint(contents: Mapping[str, Any], path: Path) -> None:
    """Write atomically, so that the previous file is kept until the new one is complete."""
    with atomic(path) as temporary, temporary.open("wb") as file:
        try:
            torch.save(contents, file)
        except RuntimeError as error:  # torch hides the OSError of a full disk behind its own
            raise file_error(path, f"could not be written: {error.__context__ or error}") from error


def read_checkpoint(path: Path) -> dict[str, Any]:
    """The contents of a checkpoint file, in today's format. Nothing in it is executed."""
    try:
        with path.open("rb") as file:
            contents = torch.load(file, map_location="cpu", weights_only=True)
            intact = not zipfile.is_zipfile(file) or zipfile.ZipFile(file).testzip() is None  # torch checks no checksum
    except pickle.UnpicklingError as error:
        cause = "holds pickled code, which is never loaded" if "GLOBAL" in str(error) else "is not a checkpoint"
        raise file_error(path, f"the file {cause}.") from error
    except PermissionError:
        raise
    except Exception as error:  # a damaged archive can fail in any of torch's layers
        raise file_error(path, "the file is truncated, damaged or not a checkpoint.") from error
    if not intact:
        raise file_error(path, "the file is damaged: its contents do not match their checksums. Copy it again.")
    if not (isinstance(contents, dict) and isinstance(contents.get(KEY), dict) and "format" in contents[KEY]):
        raise file_error(path, "this is not a tonemodel checkpoint.")
    version = contents[KEY]["format"]
    if version not in range(1, FORMAT + 1):
        raise file_error(path, f"it has format version {version}, and this release reads {FORMAT}. Upgrade tonemodel.")
    try:
        return upgrade_checkpoint(contents)
    except KeyError as error:
        raise file_error(path, f"the checkpoint is incomplete: it has no {error}.") from error


def shipped_checkpoints() -> dict[str, Path]:
    """The models that come with the package, by name."""
    return {path.stem: path for path in Path(str(resources.files("tonemodel.checkpoints"))).glob("*.ckpt")}


def find_checkpoint(source: str | Path) -> Path:
    """The checkpoint file of a run folder, a path, a shipped model's name or `hf://ORG/NAME@REVISION`."""
    if str(source).startswith("hf:"):
        from tonemodel.features.extractors.pretrained.download import hub_checkpoint

        return hub_checkpoint(str(source))
    path, shipped = Path(source).expanduser(), shipped_checkpoints()
    if (path / "model.ckpt").is_file():
        return path / "model.ckpt"
    if (path / "last.ckpt").is_file():
        note(f"{path} has not finished training; using its last.ckpt.")
        return path / "last.ckpt"
    if path.is_file():
        return path
    if str(source) in shipped:
        return shipped[str(source)]
    if path.is_dir():
        raise file_error(path, "the folder holds neither model.ckpt nor last.ckpt.")
    if len(path.parts) == 1 and not path.suffix:
        nearby = [*shipped, *(found.parent.name for found in Path().glob("*/model.ckpt"))]
        raise TonemodelError(
            f"checkpoint '{source}' is no file, run folder or shipped model. {suggestion(path.name, nearby)}"
        )
    return existing(path, "checkpoint")
