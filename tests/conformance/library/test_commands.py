"""The installed commands, unchanged."""

import os
import subprocess
import wave

import pytest

from libbinder._core.process import leave_bus
from tests.conformance.drivers import ON_KERNEL, PATIENCE, wait_until
from tests.conformance.library import peers

on_kernel = pytest.mark.skipif(not ON_KERNEL, reason="needs the kernel: run scripts/kernel-test")


def run(driver, *argv):
    process = driver.spawn(argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    out, err = process.communicate(timeout=PATIENCE)
    return process.returncode, out, err


def test_servicemanager_and_mediaserver_play_and_decode(driver, tmp_path, monkeypatch, request):
    from mediaserver import MediaPlayer, decode

    pcm = os.urandom(4 * 4410)
    with wave.open(str(tmp_path / "noise.wav"), "wb") as file:
        file.setparams((2, 2, 44100, 0, "NONE", ""))
        file.writeframes(pcm)
    mediaserver = driver.spawn(["mediaserver", "--audio-out", "null", "--audio-in", "null"])
    manager = driver.spawn(["servicemanager"])
    monkeypatch.setenv("BINDER_SOCKET", driver.path)
    leave_bus()
    request.addfinalizer(leave_bus)
    wait_until(peers.has_manager, "servicemanager")
    driver.wait_for_service("media.player", PATIENCE)

    assert decode(tmp_path / "noise.wav").pcm == pcm
    with MediaPlayer() as player:
        player.set_data_source(tmp_path / "noise.wav")
        player.prepare()
        assert player.get_duration() == 100
        player.start()
        player.wait_for_completion()
        assert player.get_current_position() == 100
    for server in mediaserver, manager:
        server.terminate()
        assert server.wait(PATIENCE) == 0


def test_binderctl_lists_and_calls(bus, peer):
    status, out, _ = run(bus, "binderctl", "list")
    assert status == 0 and "conformance.IPeer" in out
    assert run(bus, "binderctl", "call", "peer0", "work_source") == (0, "-1\n", "")


@on_kernel
@pytest.mark.parametrize("command", [["stats"], ["trace"], ["top"], ["blocked"]], ids=" ".join)
def test_what_only_binderd_offers_says_so(bus, command):
    status, out, err = run(bus, "binderctl", *command)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert f"{bus.path} is the kernel's driver, and only binderd" in err


@on_kernel
def test_binderd_leaves_a_device_alone(driver):
    status, _, err = run(driver, "binderd")
    assert status == 1 and driver.path in err and err.count("\n") == 1
    assert os.path.exists(driver.path)


def test_another_character_device_is_not_taken_for_a_driver(driver):
    process = driver.spawn(
        ["binderctl", "list"],
        env=driver.env | {"BINDER_SOCKET": os.devnull},
        stderr=subprocess.PIPE,
    )
    assert b"/dev/null is not a usable Binder driver" in process.communicate()[1]
    assert process.returncode == 1
