"""The built-in languages by name, as inventories and checkpoints give it. Each is imported on first use."""

from tonemodel.languages.inventory import Inventory
from tonemodel.settings import locate


def default_inventory() -> Inventory:
    """Mandarin's, for a caller that gives none."""
    return locate("tonemodel.languages.mandarin.inventory.MANDARIN")
