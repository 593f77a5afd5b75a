"""Running the `permway` command in a process of its own.

On Linux the process is forked from one that has Permway loaded (`warm`), so it starts at once.
"""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

_ROOT = Path(__file__).parents[2]
_STDOUT_DESCRIPTOR = 1
_STDERR_DESCRIPTOR = 2


def start(arguments, folder, env, stdout, stderr):
    """Start `permway ARGUMENTS` in a folder, and return a `Popen` or something that acts as one.

    What it prints is added to the files at the paths *stdout* and *stderr*.
    """
    arguments = [str(argument) for argument in arguments]
    if sys.platform == "linux":
        return _ForkedCommand(arguments, str(folder), dict(env), stdout, stderr)
    command_line = [sys.executable, "-m", "permway_service", *arguments]
    with stdout.open("ab") as output, stderr.open("ab") as errors:
        return subprocess.Popen(command_line, cwd=folder, env=env, stdout=output, stderr=errors)


class _ForkedCommand:
    """A forked `permway`, with as much of `Popen`'s interface as the tests use."""

    def __init__(self, arguments, folder, env, stdout, stderr):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["tests.support.warm"])
        self._process = context.Process(
            target=_run_command,
            args=(arguments, folder, env, stdout, stderr),
        )
        # The first start also starts the fork server, which must import this very checkout.
        python_path = os.pathsep.join(map(str, [_ROOT, _ROOT / "sim", _ROOT / "service"]))
        with mock.patch.dict(os.environ, PYTHONPATH=python_path):
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, seconds=None):
        """Return the exit status. A process that is not done in time is killed."""
        self._process.join(seconds)
        if self.poll() is None:
            self.kill()
            raise TimeoutError
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()


def _run_command(arguments, folder, env, stdout, stderr):
    """Make the forked process look freshly started, and run the command in it."""
    from permway_service.cli.main import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    appending = os.O_WRONLY | os.O_CREAT | os.O_APPEND
    os.dup2(os.open(stdout, appending), _STDOUT_DESCRIPTOR)
    os.dup2(os.open(stderr, appending), _STDERR_DESCRIPTOR)
    sys.argv = ["permway", *arguments]
    main()
