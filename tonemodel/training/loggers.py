"""Lightning's loggers for the `logger` section of a config."""

import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, MLFlowLogger, TensorBoardLogger, WandbLogger

from tonemodel.errors import TonemodelError, choose
from tonemodel.files import write_text
from tonemodel.settings import bind

# An offline run contacts no host. The system monitor is off too, since it may ask a cloud's metadata service.
_OFFLINE_WANDB = {
    "WANDB_ERROR_REPORTING": "false",
    "WANDB_X_DISABLE_MACHINE_INFO": "true",
    "WANDB_X_DISABLE_META": "true",
    "WANDB_X_DISABLE_STATS": "true",
}
_LOCAL_MLFLOW = {"MLFLOW_ALLOW_FILE_STORE": "true", "MLFLOW_DISABLE_TELEMETRY": "true"}
_LOGGERS: dict[str, Callable[..., Logger]] = {
    "csv": CSVLogger,
    "mlflow": MLFlowLogger,
    "tensorboard": TensorBoardLogger,
    "wandb": WandbLogger,
}


def build_loggers(settings: Mapping[str, Any], folder: Path) -> list[Logger]:
    """Each entry is a logger's arguments under its name, or a logger that the config has built."""
    return [entry if isinstance(entry, Logger) else _named(name, entry, folder) for name, entry in settings.items()]


@contextmanager
def tracked(loggers: list[Logger], config: Mapping[str, Any], folder: Path) -> Iterator[None]:
    """Open and close the run in W&B and MLflow."""
    with ExitStack() as stack:
        for logger in loggers:
            if isinstance(logger, WandbLogger):
                import wandb

                if wandb.run is None:  # Lightning leaves a run open, and the process's next training would join it
                    (folder / "logs").mkdir(parents=True, exist_ok=True)
                    stack.enter_context(logger.experiment)
                _introduce(logger, config, _id_file(folder, "wandb"))
            elif isinstance(logger, MLFlowLogger):
                _introduce(logger, config, _id_file(folder, "mlflow"))
        yield


def _introduce(logger: Logger, config: Mapping[str, Any], id_file: Path) -> None:
    """A new run sends its config, and stores its id for a resume. MLflow would refuse a resumed run's new values."""
    if not id_file.exists():
        logger.log_hyperparams({key: value for key, value in config.items() if key != "logger"})  # may hold a token
        write_text(id_file, str(logger.version))


def _named(name: str, arguments: Mapping[str, Any] | None, folder: Path) -> Logger:
    logger_class = choose("logger", name, _LOGGERS)
    bind(logger_class, arguments or {}, f"logger.{name}")
    try:
        return logger_class(**_completed(name, dict(arguments or {}), folder))
    except ModuleNotFoundError as error:
        raise TonemodelError(f"logger={name} needs its package. Install tonemodel's extra '{name}'.") from error


def _completed(name: str, given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The logger's arguments, with the run's folder and its stored id where the config gives none."""
    logs, id_file = folder / "logs", _id_file(folder, name)
    run_id = id_file.read_text(encoding="utf-8") if id_file.exists() else None
    if name == "wandb":
        if given.get("offline"):
            os.environ.update(_OFFLINE_WANDB | dict(os.environ))
            given.setdefault("resume", None)  # only a server can resume
        return {"save_dir": logs, "name": folder.name, "id": run_id or uuid.uuid4().hex, **given}
    if name == "mlflow":
        store = Path(given.get("save_dir") or logs / name).expanduser().absolute()
        uri = given.get("tracking_uri") or os.environ.get("MLFLOW_TRACKING_URI") or store.as_uri()
        if uri.startswith("file:"):
            os.environ.update(_LOCAL_MLFLOW | dict(os.environ))
        return {"run_name": folder.name, "run_id": run_id, **given, "tracking_uri": uri}
    return {"save_dir": logs, "name": name, **given}


def _id_file(folder: Path, name: str) -> Path:
    return folder / "logs" / f"{name}_run_id.txt"
