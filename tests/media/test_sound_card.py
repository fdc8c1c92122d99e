"""Real output and input, against a PulseAudio of the test's own with a null sink."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from tests.media.files import (
    RATE,
    RED,
    amplitude,
    read_pictures,
    read_sound,
    shows,
    tone,
    write_media,
    write_wav,
)
from tests.media.support import (
    MEDIACTL,
    PATIENCE,
    dump,
    looping,
    no_sound_devices,
    play,
    prepared,
    succeeds,
    wait_until,
)

RAW = ["--raw", "--format=s16le", "--rate=44100", "--channels=2", "--latency-msec=50"]


class PulseAudio:
    def __init__(self, bus, folder):
        self._bus, self._socket = bus, folder / "pulse.socket"
        self.env = {**bus.env, **no_sound_devices(folder), "PULSE_SERVER": f"unix:{self._socket}"}
        self.env["DBUS_SESSION_BUS_ADDRESS"] = f"unix:path={folder}/no-dbus"
        self.env["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={folder}/no-dbus"

    def start(self):
        self.process = self.spawn(
            *("pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"),
            *("--realtime=no", "--high-priority=no", "--log-level=error"),
            "--load=module-null-sink sink_name=room rate=44100 norewinds=1",
            f"--load=module-native-protocol-unix auth-anonymous=1 socket={self._socket}",
        )
        wait_until(lambda: "room" in self.list("sinks"))

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def spawn(self, *argv, **options):
        return self._bus.spawn(argv, env=self.env, **options)

    def list(self, kind, short=True):
        command = ["pactl", "list", *["short"] * short, kind]
        return subprocess.run(command, env=self.env, capture_output=True, text=True).stdout

    def listen(self):
        monitor = self.spawn("parec", "--device=room.monitor", *RAW, stdout=subprocess.PIPE)
        monitor.stdout.read(4)
        return monitor.stdout


@pytest.fixture
def pulse(clean_bus):
    if not all(map(shutil.which, ["pulseaudio", "pactl", "parec", "pacat"])):
        pytest.skip("needs the Debian packages pulseaudio and pulseaudio-utils")
    with tempfile.TemporaryDirectory() as folder:  # short enough for a socket's name
        (pulse := PulseAudio(clean_bus, Path(folder))).start()
        yield pulse
        pulse.process.kill()
        pulse.process.wait()


def level(samples, hertz):
    """A card does not wait for a busy machine, so judge by the short stretches that have no gap."""
    return amplitude(samples, hertz, window=0.01, quantile=0.8)


def hear(monitor, seconds):
    """The left channel of the next `seconds` of sound, without any silence."""
    heard = np.zeros(0, np.int16)
    for _ in range(PATIENCE * 100):
        chunk = np.frombuffer(monitor.read(441 * 4), np.int16)[::2]
        heard = np.append(heard, chunk[: len(chunk) * chunk.any()])
        if len(heard) >= seconds * RATE:
            return heard
    pytest.fail(f"only {len(heard)} frames were heard")


def test_sound_reaches_the_card_to_its_end_and_again_after_a_rest(start_server, pulse, tmp_path):
    server = start_server("--audio-out", "auto", env=pulse.env)
    assert "output(sound card (PulseAudio))" in dump("media.audio_flinger")
    monitor = pulse.listen()
    for hertz in (440, 1000):
        player = prepared(write_wav(tmp_path / f"{hertz}.wav", tone(hertz, 1)))
        player.start()
        assert level(hear(monitor, 0.97), hertz) == pytest.approx(10000, rel=0.05)
        assert player.wait_for_completion(PATIENCE)
    assert "null" not in server.log()


def test_the_cards_input_is_recorded(start_server, pulse, tmp_path):
    start_server("--audio-out", "auto", "--audio-in", "auto", env=pulse.env)
    (tmp_path / "voice.raw").write_bytes(tone(700, 60).tobytes())
    pulse.spawn("pacat", *RAW, tmp_path / "voice.raw")
    wait_until(lambda: pulse.list("sink-inputs").count("\n") == 2)
    succeeds("record", tmp_path / "a.m4a", "--seconds", "1")
    assert level(read_sound(tmp_path / "a.m4a")[0][:, 0], 700) == pytest.approx(10000, rel=0.1)
    assert pulse.list("source-outputs") == ""  # the microphone is open only while recording


def test_playing_outlives_a_restart_of_the_sound_server(start_server, pulse, tmp_path):
    server = start_server("--audio-out", "auto", env=pulse.env)
    with looping(write_wav(tmp_path / "a.wav", tone(440, 1))) as player:
        hear(pulse.listen(), 0.1)
        pulse.stop()
        wait_until(lambda: "lost the sound card" in server.log())
        pulse.start()
        assert level(hear(pulse.listen(), 0.5), 440) == pytest.approx(10000, rel=0.05)
        player.set_looping(False)
        assert player.wait_for_completion(PATIENCE)


@pytest.mark.parametrize("has_played", [False, True])
def test_a_song_is_heard_after_a_restart_of_the_sound_server_while_idle(
    start_server, pulse, tmp_path, has_played
):
    server = start_server("--audio-out", "auto", env=pulse.env)
    if has_played:
        play(prepared(write_wav(tmp_path / "first.wav", tone(440, 0.1))))
        wait_until(lambda: "Corked: no" not in pulse.list("sink-inputs", short=False))
    pulse.stop()
    pulse.start()
    monitor = pulse.listen()
    with prepared(write_wav(tmp_path / "a.wav", tone(1000, 1))) as player:
        player.start()
        assert level(hear(monitor, 0.9), 1000) == pytest.approx(10000, rel=0.05)
    assert "lost the sound card" not in server.log()


@pytest.mark.parametrize("options", [[], ["--video"]], ids=["sound", "video"])
def test_a_lost_microphone_fails_the_recording_and_keeps_it(start_server, pulse, tmp_path, options):
    camera = write_media(tmp_path / "view.mp4", colours=[RED] * 3)
    start_server("--audio-in", "auto", "--camera", camera, env=pulse.env)
    (tmp_path / "voice.raw").write_bytes(tone(700, 60).tobytes())
    pulse.spawn("pacat", *RAW, tmp_path / "voice.raw", stderr=subprocess.DEVNULL)
    output = tmp_path / "a.mp4"
    command = [*MEDIACTL, "record", output, "--seconds", "600", *options]
    recording = pulse.spawn(*command, stderr=subprocess.PIPE, text=True)
    wait_until(lambda: pulse.list("source-outputs"))
    hear(pulse.listen(), 1.5)
    pulse.stop()
    assert recording.wait(PATIENCE) == 1
    assert f"the microphone was lost; {output} has what was recorded" in recording.stderr.read()
    assert level(read_sound(output)[0][-RATE // 2 :, 0], 700) == pytest.approx(10000, rel=0.1)
    assert not options or shows(read_pictures(output)[-1], RED)


def test_with_no_card_auto_says_so_in_one_line_and_plays_on(start_server, tmp_path):
    options = ("--audio-out", "auto", "--audio-in", "auto")
    server = start_server(*options, env=no_sound_devices(tmp_path))
    assert [line for line in server.log().splitlines() if "null" in line or "ALSA" in line] == [
        server.log().splitlines()[0]
    ]
    assert "no sound card found" in server.log()
    play(prepared(write_wav(tmp_path / "a.wav", tone(440, 0.1))))
    succeeds("record", tmp_path / "a.m4a", "--seconds", "0.2")
    assert not read_sound(tmp_path / "a.m4a")[0].any()
    assert ("no microphone found" in server.log(), "ALSA" in server.log()) == (True, False)
