"""Builds the config of a command: for a new run, for fine-tuning (`init=`) or for a resumed run."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from tonemodel.config.annotations import Section
from tonemodel.config.arguments import Arguments, last_part
from tonemodel.config.checks import checked
from tonemodel.config.command import public_command, with_resumption
from tonemodel.config.grammar import escaped
from tonemodel.config.overrides import composed, file_settings, overridden
from tonemodel.config.plain import entries, read_yaml, with_absolute_paths
from tonemodel.config.records import FOR_FILES, RECORDS, STDIN, TrainConfig, VerbConfig
from tonemodel.config.verbs import choices, experiment_verb, groups
from tonemodel.errors import TonemodelError, existing, file_error, require
from tonemodel.inference.upgrade import upgrade_config, with_first_tracker
from tonemodel.languages.registry import DEFAULT, language_class
from tonemodel.progress import note

FINE_TUNING_LR_FACTOR = 0.1  # times the learning rate for training from scratch
FINE_TUNING_EPOCHS = 5


def compose(arguments: Arguments) -> VerbConfig:
    """The verb's record, with the overrides applied. With `resume=`, they apply to the run's saved config."""
    verb, experiment = arguments.verb, arguments.overrides.get("experiment", "")
    if experiment in choices("experiment") and experiment_verb(experiment) != verb:
        raise TonemodelError(f"experiment={experiment} is for: tonemodel {experiment_verb(experiment)}")
    if arguments.files and "data" in groups(verb):
        _refuse_corpus(arguments)
    if verb == "train" and (folder := arguments.path("resume")):
        settings = _resumed(Path(folder), arguments)
    elif verb == "train" and (init := arguments.path("init")):
        settings = _fine_tuning(init, arguments)
    else:
        settings = composed(arguments)
    default = None if "checkpoint" in arguments.overrides else settings.get("checkpoint")
    if settings.get("asr") and default == "toneme_mlp":
        settings["checkpoint"] = "tone_ctc"  # decode's usual default cannot score Whisper's hypotheses
    if STDIN in arguments.files and default == "tone_encoder":
        settings["checkpoint"] = "tone_stream"
    if type(settings.get("device")) is int:  # a GPU's number, as torch takes it
        settings["device"] = f"cuda:{settings['device']}"
    if arguments.files:
        settings["files"] = arguments.files
    config = checked(RECORDS[verb], settings)
    for key, section, name in entries(settings):
        require(section[name] != "???" or arguments.print_config, f"{key}= is required. See: tonemodel {verb} --help")
    if isinstance(config, TrainConfig):
        command = with_resumption(config.command, arguments) if config.resume else public_command(arguments)
        return replace(config, command=command)
    return config


def _refuse_corpus(arguments: Arguments) -> None:
    """Recordings that are named take the place of a corpus, and keep only two of its keys."""
    for key in (key.lstrip("+") for key in arguments.overrides):
        if key.partition(".")[0] == "data" and key not in ("data.segment", "data.alignments"):
            name = last_part(key)
            hint = f"For them, write {name}=." if name in FOR_FILES else f"'{arguments.files[0]}' is taken for one."
            raise TonemodelError(f"name recordings or give {key}=, but not both. {hint}")


def stored_description(source: str) -> dict[str, Any]:
    """The settings of a checkpoint's `model` and `features`, and its `inventory`."""
    from tonemodel.inference.checkpoint import KEY, find_checkpoint, read_checkpoint  # torch is slow to import

    description = read_checkpoint(find_checkpoint(source))[KEY]
    return {part: description[part] for part in ("model", "features", "inventory")}


def _fine_tuning(init: str, arguments: Arguments) -> Section:
    """Use the checkpoint's model and features, and that model's loss and optimiser at a lower learning rate.

    Settings of the model that are given replace the checkpoint's. Of those in a file, only the shares, the weights and
    `augment` do, since its sizes are for a new model. Another language gets new heads, at the usual rate and epochs.
    """
    overrides, stored = arguments.overrides, stored_description(init)
    model, old_language = stored["model"], stored["inventory"]["language"]
    name, has_own_files = model.get("name", "custom"), "experiment" in overrides or arguments.config_name
    for key, value in overrides.items():
        if key.lstrip("+~").startswith("features") or key.startswith("~model") or (key == "model" and value != name):
            raise TonemodelError(
                f"{key} cannot be set with init=, whose checkpoint fixes the model ({name}) and features."
            )
    usual = {"model": name}
    chosen = {key: value for key, value in overrides.items() if key in ("language", "experiment")}
    language = composed(replace(arguments, overrides=chosen))["language"] or {"name": DEFAULT}
    keeps_language = "language" not in overrides and language["name"] == DEFAULT
    new_language = old_language if keeps_language else language["name"]
    if "name" in model and model.get("encoder") and not has_own_files:  # it cannot augment its cached features
        usual["augment"] = "words" if language_class(new_language).has_citation_forms else "speech"
    config = composed(replace(arguments, overrides=usual | overrides))
    files, changes = file_settings(arguments), {"model": {"name": name}}
    if files.get("model", name) == name:
        for key, value in files.items():
            own = key.removeprefix("model.")
            if key != own and own in model and (type(model[own]) is float or own == "augment") and value != model[own]:
                changes["model"][own] = config["model"][own]
    given = [key for key in overrides if key.lstrip("+").startswith("model.")]
    changes = overridden(changes, arguments, given)
    if not has_own_files and new_language == old_language:
        if not {"optimizer", "optimizer.lr"} & overrides.keys():
            config["optimizer"]["lr"] *= FINE_TUNING_LR_FACTOR
        if "trainer.max_epochs" not in overrides:
            config["trainer"]["max_epochs"] = FINE_TUNING_EPOCHS
    return {**config, **changes, "features": None} | ({"language": None} if keeps_language else {})


def _resumed(folder: Path, arguments: Arguments) -> Section:
    folder = existing(folder, "run folder")
    folder = folder.parent if folder.is_file() else folder
    if not (folder / "config.yaml").is_file():
        swept = any(folder.glob("0*/config.yaml"))
        advice = "For a sweep, repeat its command with resume= added." if swept else "Start it again."
        raise file_error(folder, f"the folder has no config.yaml, so there is no run to resume. {advice}")
    config = composed(Arguments("train")) | upgrade_config(read_yaml(folder / "config.yaml"))  # new keys get defaults
    config |= {"out": str(folder.absolute()), "allow_code": False, "overwrite": False}  # only a user allows those
    fixed = [key for key in arguments.overrides if not _may_change(key)]
    if fixed:  # the command that started the run may be repeated, with resume= added
        overrides = {key: value for key, value in arguments.overrides.items() if key != "resume"}
        again = with_absolute_paths(compose(replace(arguments, overrides=overrides, print_config=True)).settings)
        for key in fixed:
            if not _is_repeated(key, _setting(config, key), _setting(again, key)):
                raise TonemodelError(f"{key} cannot change when a run resumes. To start from its weights, use init=.")
        if edited := _differing(config, again):
            note(f"Warning: the run keeps its saved {', '.join(edited)}, although the config files now say otherwise.")
    config = overridden(escaped(config), arguments, [key for key in arguments.overrides if key not in fixed], add=True)
    targets = [section[name] for _, section, name in entries(config) if name == "_target_"]
    if targets and config["allow_code"] is not True:
        raise file_error(folder / "config.yaml", f"it names '{targets[0]}'. To import and run it, add allow_code=true.")
    return config


def _differing(saved: Section, again: Section) -> list[str]:
    """The settings of the optimisation that a repeated command would now give other values."""
    before, now = (
        {key: section[name] for key, section, name in entries(config) if not isinstance(section[name], dict | list)}
        for config in (saved, again)
    )
    sections = "augment", "loss", "optimizer", "batch_size", "batch_seconds"
    return [key for key, value in before.items() if key.split(".")[0] in sections and now.get(key, value) != value]


def _is_repeated(key: str, saved: Any, now: Any) -> bool:
    """Whether an override gives what the run saved, in this release or in an earlier one."""
    if saved == now or not (isinstance(saved, dict) and isinstance(now, dict)):
        return saved == now
    if key == "experiment":  # its model may have gained settings
        return saved.items() <= now.items()
    return key == "features" and saved == with_first_tracker(now)


def _may_change(key: str) -> bool:
    """Whether a resumed run takes a new value for the key."""
    paths = ("resume", "cache", "root", "alignments", "dictionary", "texts")
    free = (*paths, "bigram", "allow_code", "overwrite", "encoding", "tiers", "checkpoint_seconds", "num_workers")
    is_free = last_part(key) in (*free, "speaker_level") or ".columns." in key  # changed data is refused later
    return key.lstrip("+").startswith("trainer.") or (key[0] != "~" and is_free)


def _setting(config: Section, key: str) -> Any:
    """The config's value for an override's key. For a config group, that is its `layout` or `name`."""
    key = key.lstrip("+~").rpartition("@")[2]
    value: Any = config
    for part in ("model" if key == "experiment" else key).split("."):
        value = value.get(part) if isinstance(value, dict) else None
    is_group = isinstance(value, dict) and key not in ("experiment", "optimizer.schedule")
    return value.get("layout", value.get("name", value)) if is_group else value
