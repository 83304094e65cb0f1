"""Tandem features: the output of frame networks as a feature stream. A checkpoint stores the networks that it uses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch

from tonemodel.errors import TonemodelError, require
from tonemodel.features.extractors.base import Derived, Extractor
from tonemodel.features.recipe import Recipe
from tonemodel.features.steps.registry import VERSION as STEPS_VERSION
from tonemodel.models.base import Model
from tonemodel.models.frame.scorer import FrameScorer, merge_posteriors
from tonemodel.models.interfaces import FrameModel

DIMENSIONS = 25
"""The thesis's number of principal components."""


class SourceModel(Protocol):
    """The part of a `Checkpoint` that tandem features use."""

    model: Model
    recipe: Recipe

    @property
    def name(self) -> str: ...

    def fingerprint(self) -> str: ...

    def contents(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Tandem(Derived):
    """The networks' merged log posteriors, projected on the first network's principal components.

    A network's own `speaker_norm` treats each recording as a speaker here, since an extractor sees one at a time.
    """

    name = "tandem"

    networks: tuple[SourceModel, ...]
    names: tuple[str, ...]  # their fingerprints
    dimensions: int

    @property
    def width(self) -> int:
        return self.dimensions

    @property
    def settings(self) -> dict[str, Any]:
        return {"checkpoint": self.names[0], "merge": list(self.names[1:]), "dimensions": self.dimensions}

    @property
    def cache_key(self) -> dict[str, Any]:
        return {**super().cache_key, "inputs": [STEPS_VERSION, [source.cache_key for source in self.sources]]}

    @property
    def sources(self) -> list[Extractor]:
        return [extractor for network in self.networks for extractor in network.recipe.extractors]

    @torch.no_grad()
    def derive(self, raws: list[np.ndarray]) -> np.ndarray:
        models: list[Any] = [network.model for network in self.networks]
        rest, recipes = iter(raws), [network.recipe for network in self.networks]
        features = [torch.from_numpy(recipe.shape([next(rest) for _ in recipe.extractors])) for recipe in recipes]
        posteriors = [m.frame_posteriors(f.to(m.device)) for m, f in zip(models, features, strict=True)]
        return models[0].tandem(merge_posteriors(posteriors), self.dimensions).cpu().numpy()


def build_recipe(features: Mapping[str, Any], load: Callable[[str], SourceModel]) -> Recipe:
    """A recipe whose streams may use the extractor `tandem`. `load` opens the networks that they name."""

    def tandem(checkpoint: str, merge: tuple[str, ...] = (), dimensions: int | None = None) -> Tandem:
        networks = tuple(map(load, (checkpoint, *merge)))
        first = networks[0]
        require(isinstance(first.model, FrameScorer), f"{first.name} has no tandem features. Use a frame network.")
        check_mergeable(networks)
        columns = len(first.model.frame_labels)
        dimensions = min(DIMENSIONS, columns) if dimensions is None else dimensions
        require(1 <= dimensions <= columns, f"dimensions must lie between 1 and {first.name}'s {columns} labels.")
        return Tandem(networks, tuple(network.fingerprint() for network in networks), dimensions)

    return Recipe(features, {Tandem.name: tandem})


def networks_of(recipe: Recipe) -> dict[str, SourceModel]:
    """The networks that a recipe runs, by the names that its settings give them."""
    tandems = [extractor for extractor in recipe.extractors if isinstance(extractor, Tandem)]
    return {name: network for one in tandems for name, network in zip(one.names, one.networks, strict=True)}


def check_mergeable(networks: Sequence[SourceModel]) -> None:
    """Refuse models whose posteriors cannot be averaged frame by frame."""
    labels = []
    for network in networks:
        if not isinstance(network.model, FrameModel):
            raise TonemodelError(f"{network.name} scores syllables, and only models that score frames can be merged.")
        labels.append(network.model.frame_labels)
        require(
            labels[-1] == labels[0],
            f"cannot merge {networks[0].name} and {network.name}, whose labels differ ({len(labels[0])} and "
            f"{len(labels[-1])} columns). Train them with the same model.targets, or export with level=syllable.",
        )
