"""Composes configs with Hydra, and turns its errors into `TonemodelError`s."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import Container, DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tonemodel.cli.config.arguments import Arguments, is_literal, last_part
from tonemodel.cli.config.checks import OPEN_SECTIONS, unknown_key
from tonemodel.cli.config.grammar import parse_override, quoted
from tonemodel.cli.config.help import groups
from tonemodel.errors import TonemodelError, existing, file_error, require, suggestion
from tonemodel.formats.text import read_text
from tonemodel.pipelines.config import Config, read_yaml

_FROM_FILE = "from_file"


@contextmanager
def hydra_app(arguments: Arguments) -> Iterator[tuple[Hydra, str]]:
    """Hydra with the command's search path, and the name of the primary config. Its errors become ours."""
    name = _primary_config(arguments)
    with hydra.initialize_config_module("tonemodel.configs", arguments.verb, version_base="1.3"):
        app = GlobalHydra.instance().hydra
        assert app is not None
        if arguments.config_dir:
            path = app.config_loader.get_search_path()
            path.prepend("command-line", f"file://{arguments.config_dir}", SearchPathQuery("schema"))
            app.config_loader = ConfigLoaderImpl(path)
        try:
            yield app, name
        except MissingConfigException as error:
            raise _unknown_choice(error, arguments) from error
        except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
            if match := re.match(r"Could not override '([^']+)'", str(error)):
                groups_of = (*groups(arguments.verb), "hydra/launcher", "hydra/sweeper")
                chosen = [word for word in hydra_overrides(arguments) if word.partition("=")[0] in groups_of]
                known = hydra.compose(name, chosen, return_hydra_config=match[1].startswith("hydra."))
                raise unknown_key(match[1], _plain(known, resolve=False)) from error
            raise TonemodelError(one_line(error)) from error


def hydra_overrides(arguments: Arguments) -> list[str]:
    """The overrides in Hydra's grammar, without those of the LITERAL_KEYS."""
    return [_for_hydra(key, arguments) for key in arguments.overrides if not is_literal(key)] + arguments.hydra


def composed(arguments: Arguments) -> Config:
    """The verb's config with the overrides applied. The caller must still assign those of the LITERAL_KEYS."""
    with hydra_app(arguments) as (app, name):
        config = hydra.compose(name, hydra_overrides(arguments))
        if arguments.config_dir:
            used = app.config_loader.compute_defaults_list(name, hydra_overrides(arguments), RunMode.RUN).defaults
            _refuse_hidden_files(arguments.config_dir, [f"{default.config_path}.yaml" for default in used])
        for key, value in arguments.literals().items():  # so that a file's ${data.root} sees what was typed
            if "${" not in (value or ""):
                with suppress(OmegaConfBaseException, TypeError, ValueError):
                    OmegaConf.update(config, key.lstrip("+"), value)
        return _plain(config)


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
    with hydra_app(arguments) as (app, name):
        loader = app.config_loader
        for default in loader.compute_defaults_list(name, hydra_overrides(arguments), RunMode.RUN).defaults:
            path = default.config_path or ""
            source = next((source for source in loader.get_sources() if source.is_config(path)), None)
            if source and path != arguments.verb and path.rpartition("/")[0] in ("", "experiment"):
                contents = _plain(source.load_config(path).config, resolve=False)
                for entry in contents.pop("defaults", []):
                    if isinstance(entry, dict):
                        settings |= {re.split("[ /]", group)[-1]: choice for group, choice in entry.items()}
                settings |= _leaves(contents)
    return settings


def _leaves(section: Config, prefix: str = "") -> Iterator[tuple[str, Any]]:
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
        node = OmegaConf.create(composed(Arguments(arguments.verb)) | _plain(node, resolve=False))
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


def parsed_value(key: str, value: str) -> Any:
    """One value, parsed by Hydra's override grammar."""
    return parse_override(_parseable(key, value)).value()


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
    return TonemodelError(f"unknown {group} '{name}'. {suggestion(name, error.options or [])}")


def _for_hydra(key: str, arguments: Arguments) -> str:
    value, exact = arguments.overrides[key], key in arguments.values
    if key[0] == "~":
        return key
    if key == "experiment" and value.lower().endswith((".yaml", ".yml")):
        node = _read_config(existing(value, "experiment file"))
        ConfigStore.instance().store(name=_FROM_FILE, node=node, group="experiment", package="_global_")
        return f"experiment={_FROM_FILE}"
    if (
        key == "optimizer.schedule"
        and value.isidentifier()
        and any(f"{key}." in other for other in arguments.overrides)
    ):
        key += ".name"  # or its arguments would replace it
    if key.lstrip("+").startswith(OPEN_SECTIONS):
        key = f"++{key.lstrip('+')}"
    return f"{key}={value}" if exact else _parseable(key, value)


def _parseable(key: str, value: str) -> str:
    """The override, with a value that Hydra's grammar rejects quoted as plain text."""
    typed = f"{key.lstrip('+')}={value}"
    if last_part(key) in ("merge", "tiers") and value != "null":  # a list of paths or names
        paths = filter(None, (path.strip(" '\"") for path in value.removeprefix("[").removesuffix("]").split(",")))
        return f"{key}=[{','.join(map(quoted, paths))}]"
    try:
        override = parse_override(f"{key}={value}")
    except HydraException:
        require(not value.startswith(("[", "{")), f"cannot read {typed}. Check its brackets and commas.")
        return f"{key}={quoted(value)}"
    require(not override.is_sweep_override(), f"{typed} has several values. Add -m to sweep, or write a list as [a,b].")
    return f"{key}={value}"


def _plain(config: Container, resolve: bool = True) -> Config:
    return OmegaConf.to_container(config, resolve=resolve)  # type: ignore[return-value]
