"""From a command line to a plain config, by way of Hydra."""

import re
from collections.abc import Iterator
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tonemodel.commands.arguments import CHECKPOINT_KEYS, PATH_KEYS, Arguments, is_literal, last_part
from tonemodel.commands.verbs import experiment_verb
from tonemodel.errors import TonemodelError, existing, file_error, suggestion
from tonemodel.formats.text import read_text

Config = dict[str, Any]

OPEN_SECTIONS = ("features.", "logger.", "loss.", "model.", "optimizer.", "trainer.")
"""Sections that take new keys without Hydra's `+`. Whatever is built from them checks their keys."""

FINE_TUNING_STEP = 0.1  # of the step size for training from scratch
FINE_TUNING_EPOCHS = 5


def compose(arguments: Arguments) -> Config:
    """The verb's config with the overrides applied. With `resume=`, they apply to the run's saved config."""
    experiment = arguments.overrides.get("experiment", "")
    shipped = resources.files("tonemodel.configs").joinpath("experiment").iterdir()
    if f"{experiment}.yaml" in (file.name for file in shipped) and experiment_verb(experiment) != arguments.verb:
        raise TonemodelError(f"experiment={experiment} is for: tonemodel {experiment_verb(experiment)}")
    if folder := arguments.overrides.get("resume") if arguments.verb == "train" else None:
        config = _resumed(Path(folder), arguments)
    elif arguments.verb == "train" and arguments.overrides.get("init", "null") != "null":
        config = _fine_tuning(arguments)
    else:
        config = _composed(arguments)
    for key, value in arguments.overrides.items():
        if is_literal(key):
            _assign(config, key, None if value == "null" else _unquoted(value))
    missing = [key for key, section, name in _entries(config) if section[name] == "???"]
    if missing and not arguments.print_config:
        raise TonemodelError(f"{missing[0]}= is required. See: tonemodel {arguments.verb} --help")
    if arguments.files:
        config["files"] = arguments.files
    return config


def with_absolute_paths(config: Config) -> Config:
    """Make the config's paths absolute, in place, so that it means the same from any folder."""
    for _, section, name in _entries(config):
        if isinstance(section[name], str) and name in PATH_KEYS | CHECKPOINT_KEYS:
            path = Path(section[name]).expanduser()
            if name in PATH_KEYS or path.exists():
                section[name] = str(path.absolute())
    return config


def as_yaml(config: Config) -> str:
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True)


def read_yaml(path: Path) -> Config:
    try:
        config = yaml.safe_load(read_text(path))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"this is not valid YAML: {getattr(error, 'problem', error)}."
        raise file_error(path, cause, mark.line + 1 if mark else None) from error
    if not isinstance(config, dict):
        raise file_error(path, "a config must be a mapping of keys to values.")
    return config


def _composed(arguments: Arguments) -> Config:
    overrides = [_for_hydra(key, value) for key, value in arguments.overrides.items() if not is_literal(key)]
    search = [f"hydra.searchpath=[{_quoted(f'file://{arguments.config_dir}')}]"] * bool(arguments.config_dir)
    with hydra.initialize_config_module("tonemodel.configs", version_base="1.3"):
        try:
            return _plain(hydra.compose(arguments.verb, search + overrides))
        except MissingConfigException as error:
            group, _, name = (error.missing_cfg_file or "").rpartition("/")
            raise TonemodelError(f"unknown {group} '{name}'. {suggestion(name, error.options or [])}") from error
        except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
            if match := re.match(r"Could not override '([^']+)'", str(error)):
                groups = [override for override in overrides if override.partition("=")[0] in _groups(arguments.verb)]
                raise _unknown_key(match[1], _plain(hydra.compose(arguments.verb, search + groups))) from error
            raise TonemodelError(" ".join(f"{error} {error.__cause__ or ''}".split())[:400]) from error


def _fine_tuning(arguments: Arguments) -> Config:
    """The checkpoint brings its model and features, and the loss and optimiser of its kind with smaller steps."""
    from tonemodel.inference.checkpoint import KEY, find_checkpoint, read_checkpoint  # torch is slow to import

    overrides = arguments.overrides
    stored = read_checkpoint(find_checkpoint(_unquoted(overrides["init"])))[KEY]["model"]
    name = stored.get("name", "custom")
    for key, value in overrides.items():
        if key.lstrip("+~").startswith(("model.", "features")) or (key == "model" and value != name):
            raise TonemodelError(
                f"{key} cannot be set with init=, whose checkpoint fixes the model ({name}) and features."
            )
    config = _composed(replace(arguments, overrides={"model": name, **overrides}))
    if not {"optimizer", "optimizer.lr", "experiment"} & overrides.keys():
        config["optimizer"]["lr"] *= FINE_TUNING_STEP
    if not {"trainer.max_epochs", "experiment"} & overrides.keys():
        config["trainer"]["max_epochs"] = FINE_TUNING_EPOCHS
    return {**config, "model": {"name": name}, "features": None}


def _resumed(folder: Path, arguments: Arguments) -> Config:
    folder = existing(folder, "run folder")
    folder = folder.parent if folder.is_file() else folder
    if not (folder / "config.yaml").is_file():
        raise file_error(folder, "the folder has no config.yaml, so there is no run to resume. Start it again.")
    config = _composed(Arguments("train")) | read_yaml(folder / "config.yaml")  # newer keys get their defaults
    config |= {"out": str(folder.absolute()), "allow_code": False}  # only whoever resumes can allow code
    fixed = [key for key in arguments.overrides if not _may_change(key)]
    if fixed:  # the command that started the run may be repeated, with resume= added
        overrides = {key: value for key, value in arguments.overrides.items() if key != "resume"}
        again = with_absolute_paths(compose(replace(arguments, overrides=overrides, print_config=True)))
        for key in fixed:
            if _setting(again, key) != _setting(config, key):
                raise TonemodelError(f"{key} cannot change when a run resumes. To go on from its weights, use init=.")
    for key, value in arguments.overrides.items():
        if key not in fixed and not is_literal(key):
            name = key.lstrip("+")
            _assign(config, f"+{name}", OverridesParser.create().parse_override(_parseable(name, value)).value())
    targets = [section[name] for _, section, name in _entries(config) if name == "_target_"]
    if targets and not config["allow_code"]:
        raise file_error(folder / "config.yaml", f"it names '{targets[0]}'. To import and run it, add allow_code=true.")
    return config


def _may_change(key: str) -> bool:
    """Whether a resumed run takes a new value for the key."""
    free = ("resume", "cache", "root", "alignments", "allow_code", "checkpoint_seconds")
    return key.lstrip("+").startswith("trainer.") or last_part(key) in free


def _setting(config: Config, key: str) -> Any:
    """What an override's key decides. The choice of a group is known by the name or layout that it brings."""
    key = key.lstrip("+~").rpartition("@")[2]
    value: Any = config
    for part in ("model" if key == "experiment" else key).split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value.get("layout", value.get("name", value)) if isinstance(value, dict) and key != "experiment" else value


def _for_hydra(key: str, value: str) -> str:
    if key[0] == "~":
        return key
    if key == "experiment" and value.lower().endswith((".yaml", ".yml")):
        node = read_yaml(existing(value, "experiment file"))
        ConfigStore.instance().store(name="from_file", node=node, group="experiment", package="_global_")
        return "experiment=from_file"
    if key.lstrip("+").startswith(OPEN_SECTIONS):
        key = f"++{key.lstrip('+')}"
    return _parseable(key, value)


def _parseable(key: str, value: str) -> str:
    """The override, with a value that Hydra's grammar rejects quoted as plain text."""
    try:
        override = OverridesParser.create().parse_override(f"{key}={value}")
    except HydraException:
        if value.startswith(("[", "{")):
            raise TonemodelError(f"cannot read {key.lstrip('+')}={value}. Check its brackets and commas.") from None
        return f"{key}={_quoted(value)}"
    if override.is_sweep_override():
        raise TonemodelError(
            f"{key.lstrip('+')}={value} has several values. Add -m to sweep, or write a list as [a,b]."
        )
    return f"{key}={value}"


def _quoted(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def _unquoted(value: str) -> str:
    """Hydra users protect a value with a second pair of quotes. That is not needed here, and does no harm."""
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value


def _assign(config: Config, key: str, value: Any) -> None:
    *parents, name = key.lstrip("+").split(".")
    section: Any = config
    for parent in parents:
        section = section.get(parent) if isinstance(section, dict) else None
    if not isinstance(section, dict) or not (name in section or key.startswith(("+", *OPEN_SECTIONS))):
        raise _unknown_key(key.lstrip("+"), config)
    section[name] = value


def _unknown_key(key: str, config: Config) -> TonemodelError:
    return TonemodelError(
        f"unknown key '{key}'. {suggestion(key, ['experiment', *(k for k, _, _ in _entries(config))])}"
    )


def _groups(verb: str) -> list[str]:
    text = resources.files("tonemodel.configs").joinpath(f"{verb}.yaml").read_text(encoding="utf-8")
    return [name for entry in yaml.safe_load(text).get("defaults", []) if isinstance(entry, dict) for name in entry]


def _plain(config: DictConfig) -> Config:
    return OmegaConf.to_container(config, resolve=True)  # type: ignore[return-value]


def _entries(section: Any, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Every value's dotted key, the dict or list that holds it, and its place there."""
    for name in list(section) if isinstance(section, dict) else range(len(section)):
        yield f"{prefix}{name}", section, name
        if isinstance(section[name], dict | list):
            yield from _entries(section[name], f"{prefix}{name}.")
