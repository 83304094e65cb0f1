"""Keeps a verb from changing, or depending on, the global state of the program that calls it."""

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime
from hydra.version import VersionBase


@contextmanager
def fresh_hydra() -> Iterator[None]:
    """Hide the caller's Hydra app and its structured configs, which may share names with ours."""
    Plugins.instance()  # registers Hydra's own configs, which must outlive this block
    store, app, base = ConfigStore.instance(), GlobalHydra.instance(), VersionBase.instance()
    configs, running, job = store.repo, app.hydra, JobRuntime().get("name")
    store.repo = {"hydra": configs["hydra"]}
    app.clear()
    VersionBase.set_instance(copy(base))
    try:
        yield
    finally:
        store.repo, app.hydra = configs, running
        GlobalHydra.set_instance(app)
        VersionBase.set_instance(base)
        JobRuntime().set("name", job)


@contextmanager
def restored_globals() -> Iterator[None]:
    """Undo what we and Lightning set: torch's flags and random state, the environment, signal handlers and logging."""
    import torch.utils.deterministic  # slow, so a mistake in the settings is reported first

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        stack.enter_context(torch.random.fork_rng(range(torch.cuda.device_count() * torch.cuda.is_initialized())))
        stack.callback(torch.set_grad_enabled, torch.is_grad_enabled())
        stack.callback(
            torch.use_deterministic_algorithms,
            torch.are_deterministic_algorithms_enabled(),
            warn_only=torch.is_deterministic_algorithms_warn_only_enabled(),
        )
        for owner, flag in (
            (torch.backends.cudnn, "benchmark"),
            (torch.utils.deterministic, "fill_uninitialized_memory"),
        ):
            stack.callback(setattr, owner, flag, getattr(owner, flag))
        for logger in map(logging.getLogger, ("lightning.pytorch", "lightning.fabric", "torch.onnx")):
            stack.callback(logger.setLevel, logger.level)
        stack.callback(_restore_handlers, {number: signal.getsignal(number) for number in signal.valid_signals()})
        environment = dict(os.environ)
        try:
            yield
        finally:
            in_ddp = torch.distributed.is_available() and torch.distributed.is_initialized()
            if not in_ddp:  # which still needs its variables
                for name in os.environ.keys() - environment.keys():
                    del os.environ[name]
                os.environ.update(environment)


def _restore_handlers(handlers: dict[Any, Any]) -> None:
    """After Ctrl-C, Lightning ignores any further one. In a SLURM job, the requeue signal has a handler."""
    for number, handler in handlers.items():
        if threading.current_thread() is threading.main_thread() and handler not in (None, signal.getsignal(number)):
            signal.signal(number, handler)
