"""The built-in languages. Each has a file `configs/language/NAME.yaml`, and a module that is imported on first use."""

import unicodedata
from collections.abc import Sequence
from importlib import resources

from tonemodel.errors import TonemodelError, check_choice, choose, require
from tonemodel.languages.inventory import UNSEEN, Inventory, is_spelling
from tonemodel.languages.language import Dictionary, Language
from tonemodel.languages.units import UnitSet
from tonemodel.settings import locate

DEFAULT = "mandarin"
LANGUAGES = [one.name.removesuffix(".yaml") for one in (resources.files("tonemodel.configs") / "language").iterdir()]


def default_inventory() -> Inventory:
    """Mandarin's, for a caller that gives none."""
    return locate("tonemodel.languages.mandarin.inventory.MANDARIN")


def inventory_of(
    name: str, tones: Sequence[int] = (), onsets: Sequence[str] = (), rimes: Sequence[str] = ()
) -> Inventory:
    """That of a built-in language, or of a user's description. Without `bases`, it still needs `with_syllables`."""
    if not (tones or onsets or rimes):
        check_choice("language", name, LANGUAGES)
        return default_inventory() if name == DEFAULT else language_class(name).built_in
    require(name not in LANGUAGES, f"'{name}' is a built-in language. Use language={name}, or choose another name.")
    require(bool(onsets) == bool(rimes), "give both onsets and rimes, or neither.")
    onsets, rimes = ([unicodedata.normalize("NFC", part) for part in own] for own in (onsets, rimes))  # as texts are
    for part in *filter(None, onsets), *rimes:
        require(is_spelling(part), f"an onset or a rime is written in lower-case letters, and '{part}' is not.")
    bases = dict.fromkeys(onset + rime for onset in onsets for rime in rimes)
    parts = (tuple(dict.fromkeys(own or [UNSEEN])) for own in (onsets, rimes))
    return Inventory(name, tuple(sorted(tones)), next(parts), next(parts), tuple(bases))


def language_of(inventory: Inventory, dictionary: Dictionary | None = None, accent: str = "mainland") -> Language:
    """The language that the inventory names, with a user's dictionary and accent."""
    return language_class(inventory.language)(dictionary, accent, inventory)


def require_mandarin(inventory: Inventory, what: str) -> None:
    require(inventory.language == DEFAULT, f"{what} is for Mandarin only, and this model is of {inventory.name}.")


def unit_set_of(inventory: Inventory, name: str, key: str) -> UnitSet:
    """The language's unit set of this name, which the setting `key` has."""
    own = language_of(inventory).unit_sets()
    if name not in own and name in language_of(default_inventory()).unit_sets():
        raise TonemodelError(f"{key}={name} is for Mandarin only. For {inventory.name}, set {key}=initial_final.")
    return choose("unit set", name, own)


def pronounce(
    text: str, dictionary: Dictionary | None = None, accent: str = "mainland", language: str = DEFAULT
) -> list[str]:
    """The spoken syllables of a text. In Mandarin they are pinyin after tone sandhi; 5 is neutral, and v stands for ü.

    Args:
        text: For Mandarin: hanzi, tonal pinyin or zhuyin. Digits are read as numbers.
        dictionary: Words and their tonal syllables before sandhi. It overrides the built-in readings.
        accent: "mainland", or "taiwan" for the readings of Taiwan Mandarin and its fewer neutral tones.
        language: "mandarin", "cantonese" or "vietnamese".

    >>> pronounce("你好")
    ['ni2', 'hao3']
    >>> pronounce("品質", accent="taiwan")
    ['pin3', 'zhi2']
    >>> pronounce("tiếng Việt", language="vietnamese")
    ['tiêng5', 'viêt6']
    """
    own = language_of(inventory_of(language), dictionary, accent)
    words = own.words(text)
    if unknown := next((word.text for word in words if not word.readings), None):
        raise TonemodelError(
            f"cannot pronounce '{unknown}'. Write it in {own.script}, or add it to the dictionary. "
            f"If the text is not {own.inventory.name}, set language=."
        )
    return [reading.pinyin for word in words for reading in word.readings]


def language_class(name: str) -> type[Language]:
    """The built-in language of this name, or else the plain `Language`. Its attributes say what it has."""
    path = "mandarin.pronunciation.Pronouncer" if name == DEFAULT else f"{name}.{name.capitalize()}"
    return locate(f"tonemodel.languages.{path}") if name in LANGUAGES else Language
