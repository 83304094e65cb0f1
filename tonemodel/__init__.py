"""Mandarin tone modelling in PyTorch. The public names are imported on first use, so that this import is instant."""

import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the same names as in _PUBLIC, for editors and type checkers
    from tonemodel.api.checker import Checker as Checker
    from tonemodel.api.verbs import align as align
    from tonemodel.api.verbs import analyze as analyze
    from tonemodel.api.verbs import check as check
    from tonemodel.api.verbs import decode as decode
    from tonemodel.api.verbs import evaluate as evaluate
    from tonemodel.api.verbs import export as export
    from tonemodel.api.verbs import extract_features as extract_features
    from tonemodel.api.verbs import lm as lm
    from tonemodel.api.verbs import predict as predict
    from tonemodel.api.verbs import rescore as rescore
    from tonemodel.api.verbs import train as train
    from tonemodel.errors import TonemodelError as TonemodelError
    from tonemodel.features.extractors.base import Extractor as Extractor
    from tonemodel.features.extractors.pitch.network import PitchNetwork as PitchNetwork
    from tonemodel.features.extractors.pitch.registry import track_pitch as track_pitch
    from tonemodel.features.front_end import FrontEnd as FrontEnd
    from tonemodel.inference.aligner import Aligner as Aligner
    from tonemodel.inference.predictor import load as load
    from tonemodel.languages.registry import pronounce as pronounce
    from tonemodel.losses.mce import MCELoss as MCELoss
    from tonemodel.models.base import SyllableScorer as SyllableScorer
    from tonemodel.models.frame.scorer import FrameScorer as FrameScorer
    from tonemodel.models.speech import Speech as Speech
    from tonemodel.models.trajectory.msptm import MSPTM as MSPTM

_PUBLIC = {
    "align": "tonemodel.api.verbs",
    "analyze": "tonemodel.api.verbs",
    "check": "tonemodel.api.verbs",
    "decode": "tonemodel.api.verbs",
    "evaluate": "tonemodel.api.verbs",
    "export": "tonemodel.api.verbs",
    "extract_features": "tonemodel.api.verbs",
    "lm": "tonemodel.api.verbs",
    "predict": "tonemodel.api.verbs",
    "rescore": "tonemodel.api.verbs",
    "train": "tonemodel.api.verbs",
    "load": "tonemodel.inference.predictor",
    "pronounce": "tonemodel.languages.registry",
    "track_pitch": "tonemodel.features.extractors.pitch.registry",
    "Aligner": "tonemodel.inference.aligner",
    "Checker": "tonemodel.api.checker",
    "Extractor": "tonemodel.features.extractors.base",
    "FrameScorer": "tonemodel.models.frame.scorer",
    "FrontEnd": "tonemodel.features.front_end",
    "MCELoss": "tonemodel.losses.mce",
    "MSPTM": "tonemodel.models.trajectory.msptm",
    "PitchNetwork": "tonemodel.features.extractors.pitch.network",
    "Speech": "tonemodel.models.speech",
    "SyllableScorer": "tonemodel.models.base",
    "TonemodelError": "tonemodel.errors",
}
if not TYPE_CHECKING:  # type checkers cannot read a computed list, and would take it for an empty one
    __all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'tonemodel' has no attribute '{name}'")
    return pkgutil.resolve_name(f"{_PUBLIC[name]}:{name}")


def __dir__() -> list[str]:
    return list(_PUBLIC)
