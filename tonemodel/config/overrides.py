"""Hydra composes the files that a command chooses, and its other overrides are then set in the result."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import resources
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from omegaconf import Container, DictConfig, OmegaConf, open_dict
from omegaconf.errors import GrammarParseError, OmegaConfBaseException

from tonemodel.config.annotations import Section
from tonemodel.config.arguments import Arguments, is_literal
from tonemodel.config.checks import unknown_key
from tonemodel.config.grammar import escaped
from tonemodel.config.language import read_language
from tonemodel.config.plain import read_yaml, with_corpus_defaults
from tonemodel.config.records import OPEN_SECTIONS
from tonemodel.config.verbs import groups
from tonemodel.errors import TonemodelError, existing, file_error, suggestion
from tonemodel.formats.text import read_text
from tonemodel.inference.upgrade import upgrade_config

_FROM_FILE = "from_file"

_config_dir: ContextVar[Path | None] = ContextVar("config_dir", default=None)


class _ConfigDir(SearchPathPlugin):
    """Adds `--config-dir` within `hydra_session`. Hydra cannot unregister it, so elsewhere it does nothing."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if folder := _config_dir.get():
            search_path.append("command-line", f"file://{folder}")


@contextmanager
def hydra_session(arguments: Arguments) -> Iterator[tuple[ConfigLoader, str, dict[str, str]]]:
    """Hydra's loader, the name of the primary config, and by key the overrides that choose files or set up Hydra."""
    name, token = _primary_config(arguments), _config_dir.set(arguments.config_dir)
    Plugins.instance().register(_ConfigDir)
    try:
        with hydra.initialize_config_module("tonemodel.configs", arguments.verb, version_base="1.3"), _our_errors():
            loader = GlobalHydra.instance().config_loader()
            words = _choices(arguments, loader.list_groups("")) | {word: word for word in arguments.hydra}
            try:
                yield loader, name, words
            except MissingConfigException as error:
                raise _unknown_choice(error, arguments) from error
            except HydraException as error:
                if not (match := re.match(r"Could not override '([^']+)'", str(error))):
                    raise
                known = (*groups(arguments.verb), "hydra/launcher", "hydra/sweeper")
                chosen = [word for word in words.values() if word.partition("=")[0] in known]
                config = hydra.compose(name, chosen, return_hydra_config=match[1].startswith("hydra."))
                raise unknown_key(match[1], _plain(config, resolve=False)) from error
    finally:
        _config_dir.reset(token)


def composed(arguments: Arguments) -> Section:
    """The verb's settings with all the overrides."""
    with hydra_session(arguments) as (loader, name, words):
        settings = _plain(hydra.compose(name, list(words.values())), resolve=False)
        if arguments.config_dir:
            used = loader.compute_defaults_list(name, list(words.values()), RunMode.RUN).defaults
            _refuse_hidden_files(arguments.config_dir, [f"{default.config_path}.yaml" for default in used])
    return overridden(settings, arguments, [key for key in arguments.overrides if key not in words])


def overridden(settings: Section, arguments: Arguments, keys: Iterable[str], add: bool = False) -> Section:
    """The settings with the overrides of these keys, and with their interpolations resolved."""
    with _our_errors():
        config = OmegaConf.create(_with_whole_corpora(settings))
        assign(config, arguments, keys, add)
        return _with_whole_corpora(_plain(config))


def assign(config: DictConfig, arguments: Arguments, keys: Iterable[str], add: bool = False) -> None:
    """Set or delete the keys. A new one needs `add`, Hydra's `+`, or a section that users extend."""
    OmegaConf.set_struct(config, True)
    for key in keys:
        name, value = key.lstrip("+~"), None if key[0] == "~" else arguments.value(key)
        if name == "optimizer.schedule" and any(f"{name}." in other for other in arguments.overrides):
            name += ".name" * arguments.overrides[key].isidentifier()  # or its arguments would replace it
        try:
            if key[0] == "~":
                _delete(config, name)
            else:
                OmegaConf.update(config, name, value, force_add=add or key.startswith(("+", *OPEN_SECTIONS)))
        except GrammarParseError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError) as error:  # the last two for a name within a list
            raise unknown_key(name, _plain(config, resolve=False)) from error


def _delete(config: DictConfig, key: str) -> None:
    parent, _, name = key.rpartition(".")
    if not isinstance(section := OmegaConf.select(config, parent), Container):
        raise KeyError(key)
    with open_dict(section):
        del section[name if isinstance(section, DictConfig) else int(name)]


@contextmanager
def _our_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise TonemodelError(one_line(error)) from error


def _choices(arguments: Arguments, known: list[str]) -> dict[str, str]:
    words = {}
    for key, value in arguments.overrides.items():
        if key == "experiment" and value.lower().endswith((".yaml", ".yml")):
            node = _read_config(existing(value, "experiment file"))
            ConfigStore.instance().store(name=_FROM_FILE, node=node, group="experiment", package="_global_")
            words[key] = f"experiment={_FROM_FILE}"
        elif key == "language" and key in groups(arguments.verb) and value.lower().endswith((".yaml", ".yml")):
            language = read_language(existing(value, "language file"))
            ConfigStore.instance().store(name=_FROM_FILE, node=escaped(language), group="language")
            words[key] = f"language={_FROM_FILE}"
        elif "@" in key or (key.lstrip("+~") in known and not (is_literal(key) or value.startswith("{"))):
            words[key] = arguments.for_hydra(key)
    return words


def _with_whole_corpora(settings: Section) -> Section:
    if isinstance(data := settings.get("data"), dict):
        settings = settings | {"data": with_corpus_defaults(data)}
    if isinstance(mix := settings.get("mix"), dict):
        whole = {name: with_corpus_defaults(data) for name, data in mix.items() if isinstance(data, dict)}
        settings = settings | {"mix": mix | whole}
    return settings


def _refuse_hidden_files(folder: Path, used: list[str]) -> None:
    """Hydra takes a group's shipped file before the user's of the same name, whose settings would be lost."""
    for name in used:
        own, shipped = folder / name, resources.files("tonemodel.configs") / name
        hidden = "/" in name and own.is_file() and shipped.is_file()
        if hidden and _plain(_read_config(own), False) != _plain(OmegaConf.create(shipped.read_text("utf-8")), False):
            advice = f"Rename it, such as to my_{own.name}, and choose {name.rpartition('/')[0]}=my_{own.stem}."
            raise file_error(own, f"a shipped file has the same name, and would be used in its place. {advice}")


def file_settings(arguments: Arguments) -> dict[str, Any]:
    """What the experiment and the user's own config set, by dotted key. A group's name has the file chosen for it."""
    settings: dict[str, Any] = {}
    if not (arguments.config_name or "experiment" in arguments.overrides):
        return settings
    with hydra_session(arguments) as (loader, name, words):
        for default in loader.compute_defaults_list(name, list(words.values()), RunMode.RUN).defaults:
            path = default.config_path or ""
            source = next((source for source in loader.get_sources() if source.is_config(path)), None)
            if source and path != arguments.verb and path.rpartition("/")[0] in ("", "experiment"):
                contents = _plain(source.load_config(path).config, resolve=False)
                for entry in contents.pop("defaults", []):
                    if isinstance(entry, dict):
                        settings |= {re.split("[ /]", group)[-1]: choice for group, choice in entry.items()}
                settings |= _leaves(contents)
    return settings


def _leaves(section: Section, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in section.items():
        yield from _leaves(value, f"{prefix}{name}.") if isinstance(value, dict) else [(f"{prefix}{name}", value)]


def _primary_config(arguments: Arguments) -> str:
    """The name under which Hydra finds the verb's config, or the file of `--config-name`."""
    name = arguments.config_name
    if not name:
        return arguments.verb
    file = name if name.lower().endswith((".yaml", ".yml")) else f"{name}.yaml"
    path = (arguments.config_dir or Path()) / Path(file).expanduser()
    if file == f"{arguments.verb}.yaml" and not (arguments.config_dir and path.exists()):
        return arguments.verb
    node = _read_config(existing(path, "config file"))
    if "defaults" not in node:  # such as a run's config.yaml, which lacks the keys of later releases
        node = OmegaConf.create(composed(Arguments(arguments.verb)) | upgrade_config(_plain(node, resolve=False)))
    ConfigStore.instance().store(name=_FROM_FILE, node=node)
    return _FROM_FILE


def _read_config(path: Path) -> DictConfig:
    read_yaml(path)  # for its errors, which name the line
    try:
        return DictConfig(OmegaConf.create(read_text(path)))  # unlike plain YAML, this takes 1e-3 for a number
    except (OmegaConfBaseException, yaml.YAMLError) as error:
        raise file_error(path, one_line(error)) from error


def one_line(error: Exception) -> str:
    return " ".join(f"{error} {error.__cause__ or ''}".split())[:400]


def _unknown_choice(error: MissingConfigException, arguments: Arguments) -> TonemodelError:
    group, _, name = (error.missing_cfg_file or "").partition("/")
    if group == "hydra":
        group, _, name = f"hydra/{name}".rpartition("/")
        if (extra := name.partition("_")[0]) in ("joblib", "optuna", "submitit") and not any(
            option.startswith(extra) for option in error.options or []
        ):
            return TonemodelError(f"{group}={name} needs its plugin. Install tonemodel's extra '{extra}'.")
    typed = arguments.overrides.get(group, "")
    if group == "data" and typed and ("/" in typed or any(Path(typed).glob("*"))):
        return TonemodelError(f"data= names a layout. Give the path as well: data=folder data.root={typed}")
    own = " For a language of your own, give its file: language=FILE.yaml" * (group == "language")
    return TonemodelError(f"unknown {group} '{name}'. {suggestion(name, set(error.options or []) - {_FROM_FILE})}{own}")


def _plain(config: Container, resolve: bool = True) -> Section:
    return OmegaConf.to_container(config, resolve=resolve)  # type: ignore[return-value]
