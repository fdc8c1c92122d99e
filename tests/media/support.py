"""A mediaserver on a private bus, and ways to watch it."""

import os
import queue
import signal
import subprocess
import sys
import tempfile
import textwrap
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from libbinder import DeadObjectError, Parcel, default_service_manager
from mediaserver import MediaError, MediaPlayer
from tests.media.files import read_wav
from tests.support.processes import open_files

PATIENCE = 30


class Server:
    """Unless told otherwise it plays into a WAV file, and touches no device."""

    def __init__(self, bus, folder, *options, env=None):
        self.bus = bus
        self.sink = folder / "sink.wav"
        self._log = folder / "mediaserver.log"
        defaults = ["--audio-out", self.sink, "--audio-in", "null"]
        with open(self._log, "wb") as log:
            self.process = bus.spawn(
                [sys.executable, "-m", "mediaserver", *map(str, [*defaults, *options])],
                stderr=log,
                cwd="/",
                env={**bus.env, **(env or {})},
            )

    def wait_until_ready(self):
        wait_until(lambda: self.process.poll() is not None or self._is_registered())
        assert self.process.poll() is None, self.log()
        return self

    def _is_registered(self):
        try:
            binder = default_service_manager().check_service("media.player")
            return binder is not None and binder.get_debug_pid() == self.process.pid
        except DeadObjectError:
            return False

    def stop(self):
        """Whatever a test left it doing, it must leave cleanly, having logged no traceback."""
        self.process.terminate()
        assert self.process.wait(PATIENCE) in (0, -signal.SIGKILL)
        assert "Traceback" not in self.log(), self.log()

    def log(self):
        return self._log.read_text()

    def heard(self):
        return read_wav(self.sink)

    def wait_for_sound(self, seconds):
        """Return the next `seconds` of what is mixed from now on."""
        start = len(self.heard()) + 2048  # the mixer may be at work on a block
        end = start + round(seconds * 44100)
        wait_until(lambda: len(self.heard()) >= end)
        return self.heard()[start:end]

    def open_files(self):
        return open_files(self.process.pid)

    def has_open(self, path):
        return str(path) in self.open_files()

    def run_client(self, code, *args, **options):
        """Start a Python client whose stdin and stdout are pipes."""
        source = "import sys\nfrom mediaserver import *\n" + textwrap.dedent(code)
        return self.bus.spawn(
            [sys.executable, "-c", source, *map(str, args)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            **options,
        )


MEDIACTL = [sys.executable, "-m", "mediaserver.mediactl"]


def mediactl(*args, **options):
    options = {"capture_output": True, "text": True, "timeout": PATIENCE, **options}
    return subprocess.run([*MEDIACTL, *map(str, args)], **options)


def succeeds(*args, **options):
    result = mediactl(*args, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def one_line_failure(result):
    assert result.returncode > 0
    [line] = result.stderr.splitlines()
    return line


def wait_until(condition):
    """For what no event announces, such as a file being closed in another process."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def dump(name):
    with tempfile.TemporaryFile("w+") as file:
        default_service_manager().get_service(name).dump(file)
        file.seek(0)
        return file.read()


def request(descriptor, *integers):
    data = Parcel()
    data.write_interface_token(descriptor)
    for integer in integers:
        data.write_int32(integer)
    return data


@contextmanager
def refused(status, reason=None):
    with pytest.raises(MediaError, match=reason) as caught:
        yield
    assert caught.value.status == status


class Events:
    """A listener that a test can wait on."""

    def __init__(self):
        self.seen = []
        self._queue = queue.SimpleQueue()

    def __call__(self, *event):
        self._queue.put(event)

    def wait_for(self, msg):
        while True:
            self.seen.append(event := self._queue.get(timeout=PATIENCE))
            if event[0] == msg:
                return event[1:]

    def of(self, msg):
        return [event[1:] for event in self.seen if event[0] == msg]


@contextmanager
def piped(content):
    reading, writing = os.pipe()

    def feed():
        with suppress(BrokenPipeError), open(writing, "wb") as pipe:
            pipe.write(content)

    threading.Thread(target=feed, daemon=True).start()
    with open(reading, "rb") as pipe:
        yield pipe


def prepared(source, listener=None, **window):
    player = MediaPlayer(listener)
    player.set_data_source(source, **window)
    player.prepare()
    return player


def looping(source):
    player = prepared(source)
    player.set_looping(True)
    player.start()
    return player


def play(player):
    player.start()
    assert player.wait_for_completion(PATIENCE)


def no_sound_devices(folder):
    """An environment in which PulseAudio and ALSA find nothing, whatever the machine has."""
    (folder / "empty-alsa.conf").touch()
    return {
        "PULSE_SERVER": f"unix:{folder}/no-pulseaudio",
        "ALSA_CONFIG_PATH": str(folder / "empty-alsa.conf"),
        "XDG_RUNTIME_DIR": str(folder),
        "HOME": str(folder),
    }
