"""Telling from a Whisper's files that it knows only English."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from tonemodel.errors import file_error

_ENGLISH_VOCABULARY = 51864  # the multilingual ones have 51865 or 51866 tokens
_ENGLISH = {"en", "eng", "english"}


def english_only(config: Mapping[str, Any], folder: Path) -> str | None:
    """What shows that the model in the folder knows only English, if anything does.

    A model that was distilled on English keeps its teacher's vocabulary, so only its card or its settings tell.
    """
    if config.get("vocab_size") == _ENGLISH_VOCABULARY:
        return "config.json has the English vocabulary"
    settings = _generation_settings(folder / "generation_config.json")
    if settings.get("is_multilingual") is False:
        return "generation_config.json says that it is not multilingual"
    if languages := _card_languages(folder / "README.md"):
        return "README.md lists no other language" if languages <= _ENGLISH else None
    if str(settings.get("language")).strip("<|>").lower() in _ENGLISH:
        return "generation_config.json sets that language"
    return None


def _generation_settings(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes()) if path.exists() else {}
    except ValueError as error:
        raise file_error(path, f"the file is damaged ({error}). Copy or download it again.") from error


def _card_languages(path: Path) -> set[str]:
    """The languages in the header of a model card. The card is optional, so one that cannot be read has none."""
    from huggingface_hub import metadata_load

    try:
        listed = (metadata_load(path) or {}).get("language") or []
    except (OSError, ValueError, yaml.YAMLError):
        return set()
    return {str(code).lower().partition("-")[0] for code in (listed if isinstance(listed, list) else [listed])}
