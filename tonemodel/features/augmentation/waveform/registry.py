"""The augmentation modules by name, and building those that the section `augment` lists."""

from collections.abc import Mapping
from typing import Any

from tonemodel.errors import TonemodelError, choose, require
from tonemodel.features.augmentation.waveform.base import OwnModule, WaveformAugmentation
from tonemodel.features.augmentation.waveform.channels import Microphone, Noise, Room, Telephone
from tonemodel.features.augmentation.waveform.voices import Tempo, Voice
from tonemodel.features.augmentation.waveform.words import Citation, Words
from tonemodel.settings import bind, build, convert, locate

AUGMENTATIONS: dict[str, type[WaveformAugmentation]] = {
    module.__name__.lower(): module for module in (Words, Citation, Voice, Tempo, Room, Noise, Microphone, Telephone)
}


def build_augmentations(section: Mapping[str, Any]) -> dict[str, WaveformAugmentation]:
    """The modules in their order. Each is chosen by its `_target_` or else by its key, and left out if it is None."""
    return {name: _module(name, settings) for name, settings in section.items() if settings is not None}


def _module(name: str, settings: Any) -> WaveformAugmentation:
    key = f"augment.{name}"
    require(isinstance(settings, Mapping), f"{key} must be a section of settings, or null, not {settings!r}.")
    own = dict(settings)
    if "_target_" not in own:
        return build(key, choose("augmentation", name, AUGMENTATIONS), own)
    factory = locate(own.pop("_target_"))
    if isinstance(factory, type) and issubclass(factory, WaveformAugmentation):
        return build(key, factory, own)
    try:
        probability = convert("probability", own.pop("probability", 1), float)
        return OwnModule(factory(**bind(factory, own)), probability)
    except (TypeError, ValueError) as error:
        raise TonemodelError(f"{key}: {error}") from error
