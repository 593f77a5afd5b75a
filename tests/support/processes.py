"""Running `permway` in a process of its own. Where the system allows, it is forked from one that has it loaded."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock


def start(arguments, folder, env, stdout, stderr):
    """Returns something like a Popen. What it prints is added to the files `stdout` and `stderr`."""
    arguments = list(map(str, arguments))
    if sys.platform == "linux":
        return _Forked(arguments, str(folder), dict(env), stdout, stderr)
    with stdout.open("ab") as out, stderr.open("ab") as err:
        line = [sys.executable, "-m", "permway_service", *arguments]
        return subprocess.Popen(line, cwd=folder, env=env, stdout=out, stderr=err)


class _Forked:
    def __init__(self, *settings):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["tests.support.warm"])
        self._process = context.Process(target=_main, args=settings)
        root = Path(__file__).parents[2]
        this_checkout = os.pathsep.join(map(str, [root, root / "sim", root / "service"]))
        with mock.patch.dict(os.environ, PYTHONPATH=this_checkout):
            self._process.start()
        self.pid, self.kill, self.terminate = (
            self._process.pid,
            self._process.kill,
            self._process.terminate,
        )

    def poll(self):
        return self._process.exitcode

    def wait(self, seconds=None):
        self._process.join(seconds)
        if self.poll() is None:
            self.kill()
            raise TimeoutError
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)


def _main(arguments, folder, env, *outputs):
    from permway_service.cli.main import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    for number, path in enumerate(outputs, start=1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    sys.argv = ["permway", *arguments]
    main()
