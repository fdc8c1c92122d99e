"""mediactl, mediaserver's options and scripts/demo, as they are typed."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.media.files import (
    BLUE,
    RED,
    amplitude,
    audible,
    image_file,
    noise,
    read_pictures,
    read_sound,
    read_wav,
    shows,
    tone,
    write_media,
    write_wav,
)
from tests.media.support import (
    MEDIACTL,
    PATIENCE,
    Server,
    dump,
    mediactl,
    no_sound_devices,
    one_line_failure,
    succeeds,
    wait_until,
)


@pytest.mark.parametrize(
    "name",
    ["two words.wav", "http:take:2.wav", "100%25 %s.wav", "[b]песня 歌.wav", "latin\udce9.wav"],
    ids=ascii,
)
def test_any_name_works_relative_to_the_clients_folder(server, tmp_path, name):
    write_wav(tmp_path / name, original := noise(0.1))
    succeeds("play", name, cwd=tmp_path)
    assert np.array_equal(server.heard(), original)
    succeeds("decode", name, "-o", f"out {name}", cwd=tmp_path)
    assert np.array_equal(read_wav(tmp_path / f"out {name}"), original)
    assert json.loads(succeeds("info", (tmp_path / name).as_uri(), "--json"))["duration"] == 100


def test_play_shows_a_moving_bar_on_a_terminal(server, tmp_path):
    path = write_wav(tmp_path / "song.wav", original := noise(5))
    screen, terminal = pty.openpty()
    env = {**server.bus.env, "TERM": "xterm"}
    command = [*MEDIACTL, "play", path, "--start", "2"]
    process = server.bus.spawn(command, stderr=terminal, env=env)
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as reader, pytest.raises(OSError):
        while True:
            shown += reader.read(4096)
    assert process.wait(PATIENCE) == 0
    times = re.findall(r"(0:0\d\.\d) / 0:05\.0", shown.decode())
    assert ("song.wav" in shown.decode(), len(set(times)) > 2, times[-1]) == (True, True, "0:05.0")
    assert np.array_equal(audible(server.heard()), original[2 * 44100 :])


def test_decode_takes_a_url_or_a_pipe(server, web, tmp_path):
    content = write_wav(tmp_path / "a.wav", noise(0.5, 8000, 1), 8000).read_bytes()
    report = succeeds("decode", web.serve("a.wav", content), "-o", tmp_path / "b.wav", "--json")
    assert json.loads(report) == {
        "sample_rate": 8000,
        "channels": 1,
        "frames": 4000,
        "duration": 500,
    }
    assert (tmp_path / "b.wav").read_bytes() == content
    assert succeeds("decode", "-", "-o", "-", input=content, text=False) == content


def test_a_failure_is_one_line_and_loses_no_file(server, tmp_path):
    song = write_wav(tmp_path / "song.wav", noise(0.1)).read_bytes()
    (tmp_path / "empty").touch()
    (tmp_path / "kept.m4a").write_text("not music")
    for command, message in [
        ("play missing", "missing: no such file"),
        ("play empty", "empty: the file is empty"),
        ("play kept.m4a", "kept.m4a: not a media file"),
        ("decode empty -o kept.m4a", "empty: the file is empty"),
        ("decode song.wav -o song.wav", "would overwrite the input"),
        ("decode song.wav -o nowhere/a.wav", "nowhere/a.wav: no such file"),
        ("art song.wav -o kept.m4a", "no album art"),
        ("frame song.wav -o kept.m4a", "no video"),
        ("snap -o kept.m4a", "there is no camera"),
        ("record kept.m4a --video", "there is no camera"),
        ("record new.m4a --video", "there is no camera"),
        ("record new.amr", "no AMR encoder"),
        ("record new.xyz", "must end in .m4a"),
        ("volume 3", "from 0 to 1"),
        ("volume --index 3", "needs --stream"),
    ]:
        assert message in one_line_failure(mediactl(*command.split(), cwd=tmp_path))
    assert (tmp_path / "kept.m4a").read_text() == "not music"
    assert (tmp_path / "song.wav").read_bytes() == song
    assert not list(tmp_path.glob("new.*"))


def test_info_art_and_frame(server, tmp_path):
    tags = {"title": "Тишина\x1b[2J\nartist: forged", "artist": "A"}
    art = image_file(BLUE)
    path = write_media(
        tmp_path / "a.mp4", tone(440, 1), "aac", tags=tags, art=art, colours=[RED] * 10
    )
    info = json.loads(succeeds("info", path, "--json"))
    expected = {**tags, "duration": 1000, "video_width": 160, "is_drm_crippled": False}
    assert {key: info[key] for key in expected} == expected
    assert "Тишина\\x1b[2J\\nartist: forged\n" in succeeds("info", path)
    succeeds("art", path, "-o", tmp_path / "art")
    assert (tmp_path / "art").read_bytes() == art
    succeeds("frame", path, "-o", tmp_path / "frame.png")
    assert shows(read_pictures(tmp_path / "frame.png")[0], RED)


def test_volume_shows_and_sets(server):
    succeeds("volume", "50%", "--mute")
    succeeds("volume", "--stream", "ring", "--index", "60")
    levels = json.loads(succeeds("volume", "0.25", "--stream", "alarm", "--json"))
    assert levels["master"] == {"volume": 0.5, "muted": True}
    assert levels["streams"]["ring"] == {"volume": 0.1, "muted": False, "index": 60}
    assert levels["streams"]["alarm"]["volume"] == 0.25
    assert succeeds("volume", "--unmute").splitlines()[0].split() == ["master", "0.500"]


def test_record_and_snap(start_server, tmp_path):
    (tmp_path / "view.png").write_bytes(image_file(RED))
    voice = write_wav(tmp_path / "voice.wav", tone(500, 1))
    server = start_server("--audio-in", voice, "--camera", tmp_path / "view.png")
    succeeds("record", "a: 100%.mp4", "--seconds", "1", "--video", cwd=tmp_path)
    samples, rate = read_sound(tmp_path / "a: 100%.mp4")
    assert (rate, len(samples)) == (44100, pytest.approx(44100, abs=1200))
    assert amplitude(samples[:, 0], 500) == pytest.approx(10000, rel=0.1)
    assert shows(read_pictures(tmp_path / "a: 100%.mp4")[-1], RED)
    succeeds("snap", "-o", "me.jpg", "--size", "80x60", cwd=tmp_path)
    [pixels] = read_pictures(tmp_path / "me.jpg")
    assert (pixels.shape, shows(pixels, RED)) == ((60, 80, 3), True)

    endless = server.bus.spawn([*MEDIACTL, "record", output := tmp_path / "endless.aac"])
    wait_until(lambda: output.exists() and output.stat().st_size > 4000)
    endless.send_signal(signal.SIGINT)
    assert endless.wait(PATIENCE) == 0
    assert amplitude(read_sound(output)[0][:, 0], 500) == pytest.approx(10000, rel=0.1)


def test_mediactl_waits_for_a_server_that_is_starting_and_reports_its_death(clean_bus, tmp_path):
    path = write_wav(tmp_path / "a.wav", noise(0.1))
    command = [*MEDIACTL, "play", path, "--loop", "--wait", str(PATIENCE)]
    client = clean_bus.spawn(command, stderr=subprocess.PIPE, text=True)
    server = Server(clean_bus, tmp_path).wait_until_ready()
    wait_until(lambda: "state(playing)" in dump("media.player"))
    server.process.kill()
    assert client.communicate(timeout=PATIENCE)[1] == "mediactl: the media server died\n"
    assert client.returncode == 1


def test_mediactl_says_what_is_not_running(clean_bus, tmp_path):
    assert "no mediaserver" in one_line_failure(mediactl("volume", "--wait", "1"))
    env = {**clean_bus.env, "BINDER_SOCKET": str(tmp_path / "socket")}
    line = one_line_failure(mediactl("volume", env=env))
    assert "binderd" in line
    assert str(tmp_path / "socket") in line


def test_a_client_loads_no_codec():
    code = "import sys, mediaserver.mediactl.__main__; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mediaserver.interfaces" in loaded
    assert {"av", "miniaudio", "numpy", "chardet", "trio"}.isdisjoint(loaded)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--audio-out=nul", "expected auto, null or"),
        ("--audio-out={folder}/no/a.wav", "a.wav: no such file"),
        ("--audio-in={folder}/missing", "missing: no such file"),
        (f"--camera={__file__}", "not a media file"),
        ("--allow=everyone=all", "no right is named 'all'"),
        ("--allow=no-such-user=paths", "no user is named"),
        ("--tag-encoding=hex", "no text encoding"),
    ],
)
def test_a_bad_server_option_is_one_line(clean_bus, tmp_path, option, message):
    server = Server(clean_bus, tmp_path, option.format(folder=tmp_path))
    assert server.process.wait(PATIENCE) > 0
    [line] = server.log().splitlines()
    assert message in line


def test_the_tag_encoding_can_be_named(start_server, tmp_path):
    start_server("--tag-encoding", "cp1250")
    path = write_media(tmp_path / "a.wav", noise(0.1), "pcm_s16le", tags={"title": "######"})
    path.write_bytes(path.read_bytes().replace(b"######", "Dvořák".encode("cp1250")))
    assert json.loads(succeeds("info", path, "--json"))["title"] == "Dvořák"


def run_demo(tmp_path, *args):
    (scratch := tmp_path / "scratch").mkdir()
    env = {**os.environ, **no_sound_devices(tmp_path), "TMPDIR": str(scratch)}
    env["VIRTUAL_ENV"] = sys.prefix
    demo = Path(__file__).parents[2] / "scripts" / "demo"
    options = {"capture_output": True, "text": True, "timeout": 2 * PATIENCE}
    result = subprocess.run([demo, *args], env=env, cwd=tmp_path, **options)
    pids = dict(re.findall(r"^(\w+) +pid (\d+)", result.stdout, re.MULTILINE))
    assert not [pid for pid in pids.values() if Path("/proc", pid).exists()]
    assert not list(scratch.iterdir())
    return result, pids


def test_the_demo_plays_a_tune_across_four_processes_and_cleans_up(tmp_path):
    result, pids = run_demo(tmp_path)
    assert result.returncode == 0, result.stderr
    assert {"binderd", "servicemanager", "mediaserver", "mediactl"} == pids.keys()
    assert len(set(pids.values())) == 4
    assert re.search(rf"decoded \d+ bytes for pid {pids['mediactl']}", result.stdout)


def test_the_demo_plays_a_file_and_fails_on_a_bad_one(tmp_path):
    write_wav(tmp_path / "my song.wav", original := noise(0.2))
    result, _ = run_demo(tmp_path, "my song.wav", "--audio-out", "heard.wav")
    assert result.returncode == 0, result.stderr
    assert np.array_equal(read_wav(tmp_path / "heard.wav"), original)
    (tmp_path / "scratch").rmdir()
    result, _ = run_demo(tmp_path, __file__)
    assert (result.returncode, "not a media file" in result.stderr) == (1, True)
