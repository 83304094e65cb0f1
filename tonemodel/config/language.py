"""A user's language file."""

from dataclasses import fields
from pathlib import Path

import yaml

from tonemodel.config.annotations import Section
from tonemodel.config.checks import checked
from tonemodel.config.plain import read_yaml
from tonemodel.config.records import LanguageConfig
from tonemodel.errors import TonemodelError, check_choice, file_error, require
from tonemodel.languages.registry import inventory_of


def read_language(path: Path) -> Section:
    """The file's checked settings. They are read as text, since YAML would take the rime `on` for true."""
    settings = read_yaml(path, yaml.BaseLoader)
    try:
        for key in settings:
            check_choice("key", key, (one.name for one in fields(LanguageConfig)))
        tones = settings.get("tones")
        require(
            settings.get("name") and isinstance(tones, list) and tones and all(str(one).isdecimal() for one in tones),
            "a language needs a name and a list of tone numbers, as in 'name: mine' and 'tones: [1, 2]'.",
        )
        settings["tones"] = list(map(int, settings["tones"]))
        inventory_of(**vars(checked(LanguageConfig, settings)))
    except TonemodelError as error:
        raise file_error(path, str(error)) from None
    return settings
