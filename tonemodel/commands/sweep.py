"""`-m`: one run for each combination of values. Each is a process of its own, free to launch DDP ranks."""

import itertools
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from tonemodel.commands.arguments import Arguments, is_literal
from tonemodel.commands.config import compose
from tonemodel.commands.folders import default_folder
from tonemodel.errors import require
from tonemodel.files import safe_name
from tonemodel.progress import note


def run_sweep(arguments: Arguments) -> int:
    """Run every job, each into a numbered folder under `out`. One that fails does not stop the others."""
    require("resume" not in arguments.overrides, "a sweep's runs are resumed one at a time: leave out -m.")
    choices = {key: _values(key, value) for key, value in arguments.overrides.items() if key != "out"}
    out = Path(arguments.overrides.get("out") or default_folder("sweep"))
    jobs = []
    for number, values in enumerate(itertools.product(*choices.values())):
        overrides = dict(zip(choices, values, strict=True))
        swept = [f"{key.lstrip('+')}={Path(value).name}" for key, value in overrides.items() if len(choices[key]) > 1]
        folder = out / safe_name("-".join([str(number), *swept]))[:120]
        jobs.append(replace(arguments, overrides={**overrides, "out": str(folder)}))
    for job in jobs:
        compose(job)  # a mistake in the last job should not wait until the first has run

    failed = 0
    for number, job in enumerate(jobs, 1):
        note(f"Run {number} of {len(jobs)}: {job.overrides['out']}")
        failed += subprocess.run([sys.executable, "-m", "tonemodel", *job.words()], check=False).returncode != 0
    require(not failed, f"{failed} of {len(jobs)} runs failed.")
    return 0


def _values(key: str, value: str) -> list[str]:
    if is_literal(key):
        return [value] if key == "text" or Path(value).exists() else value.split(",")
    try:
        override = OverridesParser.create().parse_override(f"{key}={value}")
        return list(override.sweep_string_iterator()) if override.is_sweep_override() else [value]
    except HydraException:
        return [value]
