"""Parses the arguments after the verb: flags, `key=value` overrides and file names."""

import os
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from hydra.errors import HydraException

from tonemodel.config.annotations import Role
from tonemodel.config.grammar import escaped, parse_override, quoted
from tonemodel.config.records import STDIN, role_of
from tonemodel.config.verbs import VERBS, groups
from tonemodel.errors import TonemodelError, check_choice, existing, require
from tonemodel.settings import convert

KEY = r"\+{0,2}[A-Za-z_][\w.@-]*"
_OVERRIDE = re.compile(rf"(~[\w.@]+)()|(~[A-Za-z_][\w.@-]*|{KEY})=(.*)", re.ASCII | re.DOTALL)
_PLUGIN_SETTING = re.compile(r"[+~]*hydra[./](launcher|sweeper)\b")
_FOLDER_FLAGS, _NAME_FLAGS = ("--config-dir", "-cd", "--config-path", "-cp"), ("--config-name", "-cn")
_FLAGS = ("-m", "--multirun", "--cfg", "--resolve", "--info", "-i", "--help", *_FOLDER_FLAGS, *_NAME_FLAGS)
_CONFIG_PARTS = ("job", "hydra", "all")
_INFO_TOPICS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


@dataclass
class Arguments:
    verb: str
    overrides: dict[str, str] = field(default_factory=dict)  # the keys keep Hydra's prefixes + and ~
    files: list[str] = field(default_factory=list)
    config_dir: Path | None = None
    multirun: bool = False
    print_config: bool = False
    values: dict[str, Any] = field(default_factory=dict)  # the exact values of the overrides given in Python
    config_name: str | None = None
    config_part: str = "job"  # what `--cfg` prints
    resolve: bool = False
    info: str | None = None
    hydra: list[str] = field(default_factory=list)  # the overrides of the launcher and the sweeper

    @classmethod
    def parse(cls, verb: str, words: Sequence[str]) -> Self:
        arguments, rest = cls(verb), deque(words)
        while rest:
            word = rest.popleft()
            is_file = VERBS[verb].takes_files and os.path.isfile(word)  # noqa: PTH113 (a long text makes Path raise)
            if is_file or (word == STDIN and verb == "predict"):
                arguments.files.append(word)
            elif word.startswith("-"):
                arguments._read_flag(word, rest)
            elif _PLUGIN_SETTING.match(word) and "=" in word:
                arguments.hydra.append(word)
            elif re.match(r"\+*hydra[./].*=", word):
                raise TonemodelError(
                    f"Hydra's own settings, such as {word}, have no effect here. Set the folder with out=."
                )
            elif match := _OVERRIDE.fullmatch(word):
                key = match[1] or match[3]
                is_group = key.lstrip("+") in groups(verb)  # Hydra users often write +experiment=
                arguments.overrides[key.lstrip("+") if is_group else key] = match[4] or ""
            elif VERBS[verb].takes_files:
                arguments.files.append(word)
            else:
                raise TonemodelError(f"'{word}' is not of the form key=value. See: tonemodel {verb} --help")
        if arguments.hydra and not (arguments.multirun or arguments.asks_hydra):
            raise TonemodelError(f"{arguments.hydra[0]} has no effect on a single run. Add -m.")
        return arguments

    def _read_flag(self, word: str, rest: deque[str]) -> None:
        """Take a flag, and its value from the same word or from `rest`."""
        flag, _, value = word.partition("=")
        if flag.startswith("--") and flag not in _FLAGS:
            raise TonemodelError(f"unknown flag '{flag}'. Settings have no dashes: write {flag[2:]}=VALUE.")
        check_choice("flag", flag, _FLAGS)

        def choice(choices: Sequence[str]) -> str:
            chosen = value or (rest.popleft() if rest and rest[0] in choices else choices[0])
            check_choice(flag, chosen, choices)
            return chosen

        if flag in ("-m", "--multirun"):
            self.multirun = True
        elif flag == "--cfg":
            self.print_config, self.config_part = True, choice(_CONFIG_PARTS)
        elif flag == "--resolve":
            self.print_config = self.resolve = True
        elif flag in ("--info", "-i"):
            self.info = choice(_INFO_TOPICS)
        elif flag in _FOLDER_FLAGS:
            self.config_dir = existing(value or (rest.popleft() if rest else "."), flag).absolute()
        elif flag in _NAME_FLAGS:
            require(value or rest, f"{flag} needs the name of a config file.")
            self.config_name = value or rest.popleft()

    @property
    def asks_hydra(self) -> bool:
        """Whether the command only asks Hydra to describe itself."""
        return bool(self.info) or self.config_part != "job"

    def path(self, key: str) -> str | None:
        """The path that a key such as `resume` is given, if any."""
        return convert(key, self._exact(key), str | None) if key in self.overrides else None

    def value(self, key: str) -> Any:
        """An override's value for OmegaConf, which interpolates only what was typed in Hydra's grammar."""
        if key in self.values or is_literal(key):
            return escaped(self._exact(key))
        return parse_override(self.for_hydra(key)).value()

    def _exact(self, key: str) -> Any:
        return self.values[key] if key in self.values else literal(key, self.overrides[key])

    def for_hydra(self, key: str) -> str:
        """The override in Hydra's grammar. A value that the grammar rejects is quoted as plain text."""
        value = self.overrides[key]
        typed = f"{key.lstrip('+')}={value}"
        if key[0] == "~":
            return key
        if (role_of(key.lstrip("+")) is Role.MODELS or last_part(key) == "tiers") and value != "null":  # of names
            return f"{key}=[{','.join(map(quoted, filter(None, _items(value))))}]"
        try:
            override = parse_override(f"{key}={value}")
        except HydraException:
            require(not value.startswith(("[", "{")), f"cannot read {typed}. Check its brackets and commas.")
            return f"{key}={quoted(value)}"
        several = f"{typed} has several values. Add -m to sweep, or write a list as [a,b]."
        require(not override.is_sweep_override(), several)
        return f"{key}={value}"

    def words(self) -> list[str]:
        """The command line that parses to these arguments, as a single run."""
        named = {"--config-dir": self.config_dir, "--config-name": self.config_name}
        flags = [f"{flag}={value}" for flag, value in named.items() if value]
        overrides = [key if key[0] == "~" else f"{key}={value}" for key, value in self.overrides.items()]
        return [self.verb, *flags, *self.files, *overrides]


def is_literal(key: str) -> bool:
    """Whether the key's value is a path or a text, which is taken as typed and not in Hydra's grammar."""
    return key[0] != "~" and role_of(key.lstrip("+")) not in (None, Role.MODELS)


def literal(key: str, value: str) -> str | list[str] | None:
    """Such a value, without the extra pair of quotes that Hydra users often add. `[a,b]` lists paths."""
    text = re.sub(r"""(?s)^(['"])(.*)\1$""", r"\2", value)
    if role_of(key.lstrip("+")) is Role.INPUTS and re.fullmatch(r"\[.*\]", text) and not os.path.lexists(text):
        return _items(text)
    return None if value == "null" else text


def _items(text: str) -> list[str]:
    return [item.strip(" '\"") for item in text.removeprefix("[").removesuffix("]").split(",")]


def last_part(key: str) -> str:
    return key.lstrip("+").rpartition(".")[2]
