"""The built-in languages by name, as inventories and checkpoints give it. Each is imported on first use."""

from tonemodel.languages.inventory import Inventory
from tonemodel.languages.language import Language
from tonemodel.settings import locate

LANGUAGES = {"mandarin": "tonemodel.languages.mandarin.language.Mandarin"}


def default_inventory() -> Inventory:
    """Mandarin's, for a caller that gives none."""
    return locate("tonemodel.languages.mandarin.inventory.MANDARIN")


def language_of(inventory: Inventory) -> Language:
    """The built-in language that the inventory names, or else a plain `Language`."""
    return (locate(LANGUAGES[inventory.language]) if inventory.language in LANGUAGES else Language)(inventory)
