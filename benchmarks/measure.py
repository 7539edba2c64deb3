"""Runs one benchmark script in a process of its own, and measures it. Needs a Unix-like system."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

Command = list[str | Path]

HERE = Path(__file__).resolve().parent
OWN: Command = [sys.executable, HERE / "own.py"]


@dataclass(frozen=True)
class Run:
    whole: float
    """Seconds for the whole process."""
    work: float
    """Seconds without imports, as the script reports them."""
    megabytes: float
    """The peak of the largest process."""
    answer: dict[str, float]


def run(command: Command) -> Run:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = perf_counter()
        environment = {"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ)
        process = subprocess.Popen(command, stdout=output, stderr=errors, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        whole, process.returncode = perf_counter() - start, status
        output.seek(0)
        errors.seek(0)
        if status:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{errors.read()[-2000:]}")
        text = output.read()
    last = json.loads(text[text.rfind("\n{") + 1 :])  # whatever a peer prints before it is ignored
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Run(whole, last.get("seconds", whole), megabytes, last.get("answer", {}))


def medians(repeats: int, *commands: Command) -> list[Run]:
    """The run of median time for each command. They take turns, so that a slow spell hits them alike."""
    rounds = [[run(command) for command in commands] for _ in range(repeats)]
    return [sorted(runs, key=lambda item: item.whole)[repeats // 2] for runs in zip(*rounds, strict=True)]
