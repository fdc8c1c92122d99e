"""mediaserver and a C program, beyond a bridge."""

import sys
import threading
from contextlib import closing

import pytest

import libbinder
from libbinder import StatusCode
from mediaserver import AudioSystem, MediaError, MediaPlayer, decode
from tests.conformance.programs import peers as demo
from tests.conformance.programs.build import PROGRAMS, compile_program
from tests.media.files import tone, write_wav
from tests.media.support import Server
from tests.media.web import Web
from tests.support.waiting import PATIENCE, eventually


@pytest.fixture
def song(tmp_path):
    path = write_wav(tmp_path / "song.wav", tone(440, 2))
    with closing(Web()) as web:
        yield path, web.serve("song.wav", path.read_bytes()), web


def media_server(world, *options):
    world.connect(world.serve(exports=["media.*"]))
    return Server(world.far, world.folder, *options).wait_until_ready()


def test_a_far_client_is_a_stranger_though_the_bridge_is_the_servers_user(world, song):
    path, url, web = song
    server = media_server(world)
    with pytest.raises(MediaError, match=r"another machine may not .* --allow bridged=urls"):
        decode(url)
    libbinder.get_service("media.audio_flinger", wait=PATIENCE)
    with pytest.raises(MediaError, match="may not change the volume"):
        AudioSystem().set_master_volume(0.5)
    with pytest.raises(libbinder.BinderError, match="descriptor cannot cross a bridge") as error:
        decode(path)
    assert error.value.status == StatusCode.FDS_NOT_ALLOWED and not web.requests
    server.stop()


def test_a_far_client_plays_and_decodes_a_url_if_it_is_allowed(world, song):
    path, url, _ = song
    server = media_server(world, "--allow", "bridged=urls")
    assert bytes(decode(url).memory.view()) == path.read_bytes()[44:]
    with MediaPlayer() as player:
        player.set_data_source(url)
        player.prepare()
        player.start()
        assert abs(server.wait_for_sound(0.1)).max() > 0
    server.stop()


def test_a_c_service_is_called_calls_back_and_hears_of_the_links_end(world, tmp_path):
    program = compile_program(tmp_path / "service", PROGRAMS["service"])
    env = world.far.env | {"TEST_DEVICE": "/dev/binder"}
    argv = [sys.executable, "-m", "binderctl", "run", "--", program]
    with (tmp_path / "said").open("w") as said:
        world.far.spawn(argv, env=env, stdout=said)
    client = world.connect(world.serve())
    service, threads = libbinder.get_service("demo", wait=PATIENCE), []

    class Twice(demo.Twice):
        def on_transact(self, *arguments):
            threads.append(threading.current_thread())
            super().on_transact(*arguments)

    reply = service.transact(demo.CALL_BACK, demo.parcel_of(Twice(service), 20))
    assert (reply.read_int32(), threads) == (41, [threading.current_thread()])
    service.transact(demo.WATCH, demo.parcel_of(Twice(service)))
    client.kill()
    eventually((tmp_path / "said").read_text, "ready\na client has died\n")
