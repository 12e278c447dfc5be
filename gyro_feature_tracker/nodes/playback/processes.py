"""Nodes as child processes, for the demo, the benchmark and the tests."""

import contextlib
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from .. import executables

_STOP_SECONDS = 15


class NodeProcesses:
    """Starts executables by name, each with its output in `logs/<name>.log`, and stops them when the block ends."""

    def __init__(self, logs: Path, arguments: Sequence[str] = (), module: str = executables.__name__) -> None:
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        self._logs, self._arguments, self._module = logs, arguments, module
        logs.mkdir(parents=True, exist_ok=True)

    def __enter__(self) -> "NodeProcesses":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(*self.running)

    def start(self, *names: str, prefix: Sequence[str] = (), environment: Mapping[str, str] | None = None) -> None:
        """Start nodes, through the command `prefix` if there is one."""
        for name in names:
            command = [*prefix, sys.executable, "-m", self._module, name, "--ros-args", *self._arguments]
            with (self._logs / f"{name}.log").open("wb") as log:
                self.running[name] = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

    def stop(self, *names: str, by: signal.Signals = signal.SIGINT) -> list[int]:
        """Stop nodes, and return their exit codes."""
        stopping = [self.running.pop(name) for name in names]
        for process in stopping:
            process.send_signal(by)
        for process in stopping:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
            process.kill()
        return [process.wait() for process in stopping]

    def log(self, name: str) -> str:
        """What a node has written so far."""
        return (self._logs / f"{name}.log").read_text(errors="replace")

    def check(self) -> None:
        """Raise ChildProcessError if a node has ended."""
        for name, process in self.running.items():
            if process.poll() is not None:
                last_line = self.log(name).strip().rpartition("\n")[2]
                raise ChildProcessError(f"{name} ended with code {process.returncode} ({last_line}); see {self._logs}")


def parameter(name: str, text: object) -> list[str]:
    """The arguments that set a text parameter. ROS reads the value as YAML, so it is quoted."""
    return ["-p", "{}:='{}'".format(name, str(text).replace("'", "''"))]
