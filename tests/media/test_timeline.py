"""Streams that change, come and go; true lengths and seeks; and damage."""

import random
import re
import struct
from contextlib import closing
from fractions import Fraction
from itertools import islice

import av
import numpy as np
import pytest

from libbinder import StatusCode
from mediaserver import (
    MediaMetadataRetriever,
    MetadataKey,
    PlayerEvent,
    PlayerInfo,
    decode,
)
from mediaserver._client.files import warn_about
from mediaserver._engine.decoding.decoder import AudioDecoder
from mediaserver._engine.decoding.parts import Parts
from mediaserver._engine.sources.files import path_source
from tests.media.files import (
    RATE,
    RED,
    amplitude,
    noise,
    samples_of,
    tone,
    write_media,
    write_wav,
)
from tests.media.support import Events, mediactl, piped, play, prepared, refused

pytestmark = pytest.mark.usefixtures("module_server")

BARE_MP3 = {"id3v2_version": "0", "write_xing": "0"}


def encoded(folder, name, samples, codec, **options):
    return write_media(folder / name, samples, codec, **options).read_bytes()


def saved(folder, content):
    (path := folder / "whole").write_bytes(content)
    return path


def seconds_of(sound):
    return sound.frames / sound.sample_rate


def strength(sound, hertz, start, end):
    rate = sound.sample_rate
    return amplitude(samples_of(sound)[round(start * rate) : round(end * rate), 0], hertz, rate)


def duration_of(source):
    with MediaMetadataRetriever() as retriever, prepared(source) as player:
        retriever.set_data_source(source)
        assert int(retriever.extract_metadata(MetadataKey.DURATION)) == player.get_duration()
        return player.get_duration()


def heard_from(server, source, msec):
    """What is played from there to the end."""
    before = len(server.heard())
    with prepared(source, events := Events()) as player:
        player.seek_to(msec)
        events.wait_for(PlayerEvent.SEEK_COMPLETE)
        assert player.get_current_position() == msec
        play(player)
        assert player.get_current_position() == pytest.approx(player.get_duration(), abs=100)
    return server.heard()[before:, 0]


def part(folder, name, hertz, seconds, codec, rate=48000, channels=2, **options):
    sound = tone(hertz, seconds, rate=rate, channels=channels)
    return encoded(folder, name, sound, codec, rate=rate, **options)


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("a.ogg", {"codec": "libopus"}, {"codec": "libopus"}),
        ("a.ogg", {"codec": "libopus", "channels": 1}, {"codec": "libopus"}),
        ("a.ogg", {"codec": "flac", "rate": 44100}, {"codec": "flac", "rate": 32000}),
        ("a.ogg", {"codec": "flac"}, {"codec": "libopus", "channels": 1}),
        ("a.ogg", *[{"codec": "libopus", "options": {"fflags": "+bitexact"}}] * 2),
        ("a.ts", {"codec": "mp2"}, {"codec": "mp2"}),
        ("a.ts", {"codec": "mp2"}, {"codec": "aac", "rate": 32000}),
        ("a.ts", {"codec": "mp2"}, {"codec": "ac3", "options": {"mpegts_start_pid": "512"}}),
        ("a.mp3", {"codec": "libmp3lame"}, {"codec": "libmp3lame"}),
        ("a.aac", {"codec": "aac"}, {"codec": "aac"}),
    ],
)
def test_joined_files_are_whole_and_have_their_true_length(
    module_server, tmp_path, name, first, second
):
    content = part(tmp_path, name, 440, 3, **first) + part(tmp_path, name, 1000, 2, **second)
    sound = decode(path := saved(tmp_path, content))
    slack = 0 if name == "a.ogg" else 0.12
    assert seconds_of(sound) == pytest.approx(5, abs=slack)
    assert min(strength(sound, 440, 0, 3), strength(sound, 1000, 3.2, 5)) > 9000
    assert sound.damage == ""
    with piped(content) as pipe:
        assert decode(pipe).pcm == sound.pcm
    assert duration_of(path) == pytest.approx(5000, abs=1000 * slack)
    heard = heard_from(module_server, path, 4600)
    assert len(heard) / RATE == pytest.approx(seconds_of(sound) - 4.6, abs=0.06)
    assert amplitude(heard[: RATE // 4], 1000) > 9000


def test_a_transport_stream_goes_on_under_new_numbers_long_after_its_start(tmp_path):
    parts = [
        part(tmp_path, "a.ts", hertz, 40, "mp2", options={"mpegts_start_pid": str(hertz)})
        for hertz in (400, 800, 1200)
    ]
    with piped(b"".join(parts)) as pipe:
        for sound in decode(saved(tmp_path, b"".join(parts))), decode(pipe):
            assert seconds_of(sound) == pytest.approx(120, abs=0.1)
            assert min(strength(sound, 400 * n, 40 * n - 39, 40 * n) for n in (1, 2, 3)) > 9000


@pytest.mark.parametrize("start", [0, 2, 14])
@pytest.mark.parametrize(
    ("name", "codec", "video"),
    [
        ("a.mkv", "flac", "mpeg4"),
        ("a.mp4", "aac", "mpeg4"),
        ("a.flv", "aac", "flv"),
        ("a.ts", "mp2", "mpeg2video"),
    ],
)
def test_a_films_sound_keeps_its_place(module_server, tmp_path, name, codec, video, start):
    film = {"colours": [RED] * 10 * (start + 3), "video_codec": video, "sound_from": start}
    path = write_media(tmp_path / name, tone(440, 1), codec, **film)
    sound = decode(path)
    assert seconds_of(sound) == pytest.approx(start + 3, abs=0.15)
    loud = np.flatnonzero(np.abs(samples_of(sound)[:, 0]) > 1000) / RATE
    assert (loud[0], loud[-1]) == pytest.approx((start, start + 1), abs=0.11)
    with piped(path.read_bytes()) as pipe:
        # With less to study, FFmpeg may choose another decoder, which rounds in its own way.
        assert np.abs(samples_of(decode(pipe)) - samples_of(sound)).max() <= 2
    if start == 2:
        heard = heard_from(module_server, path, 2800)
        assert len(heard) / RATE == pytest.approx(seconds_of(sound) - 2.8, abs=0.02)
        assert amplitude(heard[: RATE // 10], 440) > 9000 and not heard[RATE // 2 :].any()
        assert not heard_from(module_server, path, 4600).any()


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
@pytest.mark.parametrize("seconds_each", [1, 5, 30])
def test_pictures_that_are_shown_for_long_leave_the_sound_alone(tmp_path, name, seconds_each):
    film = {"colours": [RED] * 6, "video_codec": "libx264", "frame_rate": Fraction(1, seconds_each)}
    samples = tone(440, 6 * seconds_each, rate=8000, channels=1)
    sound = decode(write_media(tmp_path / name, samples, "aac", rate=8000, **film))
    assert seconds_of(sound) == pytest.approx(6 * seconds_each, abs=0.3)
    assert amplitude(samples_of(sound)[:, 0], 440, 8000, quantile=0.1) > 9000


def test_a_seek_finds_each_part_of_joined_films(module_server, tmp_path):
    film = {"colours": [RED] * 350, "video_codec": "libx264"}
    parts = [part(tmp_path, "a.ts", hertz, 35, "aac", **film) for hertz in (440, 1000)]
    with prepared(saved(tmp_path, b"".join(parts)), events := Events()) as player:
        assert player.get_duration() == pytest.approx(70_000, abs=200)
        for msec, hertz in (50_000, 1000), (3000, 440), (33_000, 440):
            player.seek_to(msec)
            events.wait_for(PlayerEvent.SEEK_COMPLETE)
            player.start()
            assert amplitude(module_server.wait_for_sound(0.2)[:, 0], hertz) > 9000
            player.pause()


def test_a_part_that_is_entered_again_is_as_long_as_before(tmp_path, monkeypatch):
    """Where FFmpeg cannot seek, a part is read from its start."""
    monkeypatch.setattr(Parts, "seek", lambda *arguments: False)
    film = {"colours": [RED] * 40, "video_codec": "mpeg2video"}
    path = saved(tmp_path, part(tmp_path, "a.ts", 440, 0.5, "mp2", **film) * 2)
    with closing(path_source(str(path))) as source, closing(AudioDecoder(source)) as decoder:
        for _ in range(2):
            pcm = b"".join(decoder.read(RATE, av.AudioLayout("mono"), start=6))
            assert len(pcm) / 2 / RATE == pytest.approx(2, abs=0.15)


def test_a_seek_beyond_the_guess_of_a_large_download_finds_the_part_there(
    module_server, web, tmp_path
):
    options = {"rate": 48000, "options": {"fflags": "+bitexact"}}
    first = encoded(tmp_path, "a.ogg", noise(55, 48000), "flac", **options)
    assert len(first) > 8 << 20
    content = first + encoded(tmp_path, "a.ogg", tone(1000, 2, rate=48000), "flac", **options)
    heard = heard_from(module_server, web.serve("a", content, ranges=True), 56_500)
    assert len(heard) == pytest.approx(RATE / 2, abs=50) and amplitude(heard, 1000) > 9000


@pytest.mark.parametrize("name", ["a.m4a", "a.mka"])
def test_a_longer_second_track_is_not_missed(tmp_path, name):
    with av.open(str(tmp_path / name), "w") as container:
        for seconds, stream in [(n, container.add_stream("aac", RATE)) for n in (2, 9)]:
            frame = av.AudioFrame.from_ndarray(tone(440, seconds).reshape(1, -1), "s16", "stereo")
            frame.sample_rate, frame.pts = RATE, 0
            container.mux(stream.encode(frame) + stream.encode(None))
    assert duration_of(tmp_path / name) == pytest.approx(2000, abs=50)
    assert decode(tmp_path / name).damage == ""


def varied_mp3(folder, *stretches, rate=RATE):
    """Each is hertz, seconds and bits a second. FFmpeg takes the first for all."""
    return b"".join(
        part(
            *(folder, "a.mp3", hertz, seconds, "libmp3lame", rate),
            options=BARE_MP3,
            codec_options={"b": str(bits)},
        )
        for hertz, seconds, bits in stretches
    )


@pytest.mark.parametrize("bits", [(320_000, 64_000), (64_000, 320_000)])
def test_an_mp3_with_no_header_has_its_true_length(module_server, web, tmp_path, bits):
    content = varied_mp3(tmp_path, (440, 10, bits[0]), (1000, 50, bits[1]))
    for source in saved(tmp_path, content), web.serve("a", content, ranges=True):
        assert duration_of(source) == pytest.approx(60_000, abs=120)
        assert len(heard_from(module_server, source, 59_800)) / RATE == pytest.approx(0.3, abs=0.1)


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.aac", "aac", {}),
        ("a.webm", "libopus", {"live": "1"}),
        ("a.mka", "pcm_s16le", {"live": "1"}),
    ],
)
def test_other_files_that_state_no_length_have_their_true_one(tmp_path, name, codec, options):
    samples = np.concatenate([noise(2, 48000), np.zeros((48000 * 18, 2), np.int16)])
    path = write_media(tmp_path / name, samples, codec, rate=48000, options=options)
    assert duration_of(path) == pytest.approx(20_000, abs=60)


@pytest.mark.parametrize("stated_seconds", [3, 4, 30])
def test_a_wma_whose_packets_hide_their_lengths_has_its_true_one(tmp_path, stated_seconds):
    """FFmpeg takes a packet's length from the mean bit rate, though the rate may vary."""
    samples, options = tone(440, 3, rate=8000), {"codec_options": {"b": "160000"}}
    content = bytearray(encoded(tmp_path, "a.wma", samples, "wmav2", rate=8000, **options))
    content = content.replace(struct.pack("<II", 8000, 20_000), struct.pack("<II", 8000, 2500))
    struct.pack_into("<Q", content, 94, stated_seconds * 10_000_000 + 31_000_000)  # With a preroll.
    slack = 50 if stated_seconds == 3 else 500
    assert duration_of(saved(tmp_path, content)) == pytest.approx(3000, abs=slack)


@pytest.mark.parametrize("has_header", [True, False])
def test_a_seek_far_into_a_long_download_fetches_little(module_server, web, tmp_path, has_header):
    """At 48 kHz every frame has the same size, so a minute can be repeated."""
    minute = varied_mp3(tmp_path, (440, 61, 64_000), rate=48000)[: 60 * 8000]
    content = minute * 120 + varied_mp3(tmp_path, (1000, 1, 64_000), rate=48000)
    if has_header:
        counts = [3, len(content) // 192, len(content) + 192]
        header = content[:4] + bytes(32) + b"Info" + b"".join(each.to_bytes(4) for each in counts)
        content = header.ljust(192, b"\0") + content
    url = web.serve("long.mp3", content, ranges=True)
    with prepared(url) as player:
        assert player.get_duration() == pytest.approx(7_201_000, abs=100)
    heard = heard_from(module_server, url, 7_199_700)
    assert len(heard) / RATE == pytest.approx(1.3, abs=0.06)
    assert min(amplitude(heard[: RATE // 4], 440), amplitude(heard[RATE // 2 :], 1000)) > 9000
    assert web.sent < len(content) / 8


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.m4a", "aac"), ("a.mp3", "libmp3lame"), ("a.caf", "alac"), ("a.wv", "wavpack")],
)
def test_a_stream_gives_what_the_file_would_with_no_padding(web, tmp_path, name, codec):
    path = write_media(tmp_path / name, noise(12), codec)
    assert (sound := decode(path)).frames == 12 * RATE
    with piped(path.read_bytes()) as pipe:
        assert decode(pipe).pcm == sound.pcm
    assert decode(web.serve(name, path.read_bytes(), chunked=True)).pcm == sound.pcm


def test_an_m4a_with_its_index_last_plays_from_a_pipe(module_server, tmp_path):
    with piped(encoded(tmp_path, "a.m4a", noise(12), "aac")) as pipe:
        assert len(heard_from(module_server, pipe, 11_800)) == RATE // 5


def test_a_radio_that_answers_icy_is_played(web, tmp_path):
    content = varied_mp3(tmp_path, (440, 1, 64_000))
    with prepared(web.serve("radio", content, icy=True), events := Events()) as player:
        assert events.wait_for(PlayerEvent.INFO) == (PlayerInfo.NOT_SEEKABLE, 0)
        play(player)
    assert decode(web.url("radio")).pcm == decode(saved(tmp_path, content)).pcm


@pytest.mark.parametrize("fill", [bytes, random.Random(1).randbytes], ids=["zeros", "noise"])
@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mp3", "libmp3lame"),
        ("a.aac", "aac"),
        ("a.m4a", "aac"),
        ("a.flac", "flac"),
        ("a.opus", "libopus"),
        ("a.ts", "mp2"),
    ],
)
def test_damage_is_skipped_and_reported(tmp_path, name, codec, fill):
    content = bytearray(encoded(tmp_path, name, noise(10, 48000), codec, rate=48000))
    assert decode(tmp_path / name).damage == ""
    content[len(content) // 2 : len(content) // 2 + 4000] = fill(4000)
    sound = decode(saved(tmp_path, content))
    assert sound.damage.startswith(("at 3.", "at 4.", "at 5."))
    assert seconds_of(sound) > 9 and samples_of(sound)[-4800:].any()


@pytest.mark.parametrize("codec", ["libopus", "flac"])
def test_ogg_pages_that_are_lost_at_either_end_are_reported(web, tmp_path, codec):
    content = encoded(tmp_path, "a.ogg", noise(6, 48000), codec, rate=48000)
    pages = [each.start() for each in re.finditer(b"OggS\0", content)]
    first, last = pages[2], pages[-2]
    expected = {
        content + b"TAG".ljust(128): "",
        content[: pages[-1]]: "",  # A recording that was stopped.
        content[: first + 500] + bytes(9) + content[first + 509 :]: "at 0.0 s",
        content[: last + 500] + bytes(9) + content[last + 509 :]: "at 5.",
        content[:last] + bytes(len(content) - last): "at 5.",
        content[: last + 500]: "at 5.",
        content[: last + 500] + content: "at 5.",
    }
    for number, (damaged, start) in enumerate(expected.items()):
        with piped(damaged) as pipe:
            url = web.serve(str(number), damaged, ranges=True)
            for source in saved(tmp_path, damaged), pipe, url:
                damage = decode(source).damage
                assert damage.startswith(start) if start else not damage


@pytest.mark.parametrize(
    ("stream_id", "stamps"),
    [(0xC0, [9]), (0xE0, [9]), (0xE0, [14]), (0xE0, [9, 14])],
    ids=["sound", "showing", "decoding", "both"],
)
@pytest.mark.parametrize("byte", [0, 1], ids=["hours", "minutes"])
def test_one_damaged_timestamp_moves_nothing(tmp_path, stream_id, stamps, byte):
    film = {"colours": [RED] * 60, "video_codec": "libx264", "sound_from": 4}
    content = bytearray(encoded(tmp_path, "a.ts", tone(440, 2), "mp2", **film))
    whole = seconds_of(decode(tmp_path / "a.ts"))
    header = content.index(bytes([0, 0, 1, stream_id]), len(content) // 3)
    for stamp in stamps:
        content[header + stamp + byte] ^= 4
    path = saved(tmp_path, content)
    assert seconds_of(decode(path)) == pytest.approx(whole, abs=0.2)
    assert duration_of(path) == pytest.approx(1000 * whole, abs=200)
    with closing(path_source(str(path))) as source, closing(AudioDecoder(source)) as decoder:
        for start in np.arange(0.5, 6, 0.5):
            pcm = b"".join(islice(decoder.read(RATE, av.AudioLayout("mono"), start=start), 99))
            assert len(pcm) / 2 / RATE == pytest.approx(whole - start, abs=0.2)


def test_a_file_that_is_cut_short_says_so_to_each_kind_of_client(tmp_path, caplog):
    content = encoded(tmp_path, "a.flac", noise(10), "flac")
    path, problem = saved(tmp_path, content[: len(content) // 20]), "cut short: it should last 10.0"
    with prepared(path, events := Events()) as player:
        play(player)
        info, msec = events.wait_for(PlayerEvent.INFO)
        assert (info, msec) == (PlayerInfo.DAMAGE_SKIPPED, player.get_duration())
    assert problem in caplog.text and problem in decode(path).damage
    for command in ["play", path], ["decode", path, "-o", tmp_path / "a.wav"]:
        result = mediactl(*command)
        assert result.returncode == 0 and f"mediactl: {path}: at 0." in result.stderr


def test_a_servers_words_about_damage_stay_text(caplog):
    warn_about("song.mp3", "\x1b[2J\nforged")
    assert caplog.messages == ["song.mp3: \\x1b[2J\\nforged"]


def test_an_avi_that_is_cut_short_says_so(tmp_path):
    film = {"colours": [RED] * 60, "video_codec": "mpeg4"}
    content = encoded(tmp_path, "a.avi", noise(6), "libmp3lame", **film)
    assert decode(tmp_path / "a.avi").damage == ""
    assert "it should last 6." in decode(saved(tmp_path, content[: len(content) // 2])).damage


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"\xef\xbb\xbf#EXTM3U\nsong.mp3\n", "but a playlist"),
        (b"[playlist]\nFile1=song.mp3\n", "but a playlist"),
        (b"<!DOCTYPE html><p>Log in", "but a web page"),
        (b"\0\0\0\x10ftypM4A \0\0\0\0\0\1\0\0mdat" + bytes(500), "index is missing"),
        (b"OggS" + bytes(40), "header is damaged"),
    ],
    ids=["m3u", "pls", "html", "mp4", "ogg"],
)
def test_a_refusal_gives_its_cause(tmp_path, content, reason):
    with piped(content) as pipe:
        for source in saved(tmp_path, content), pipe:
            with refused(StatusCode.BAD_TYPE, reason):
                decode(source)


def test_a_codec_that_ffmpeg_lacks_is_named_as_the_cause(tmp_path):
    content = bytearray(write_wav(tmp_path / "a.wav", noise(1)).read_bytes())
    content[20:22] = b"\x34\x12"
    with refused(StatusCode.BAD_TYPE, "codec of its sound is not supported"):
        decode(saved(tmp_path, content))


@pytest.mark.parametrize("channels", [9, 12])
def test_channels_with_no_known_places_are_all_heard(module_server, tmp_path, channels):
    samples = np.zeros((RATE // 2, channels), np.int16)
    samples[:, -2:] = np.hstack([tone(hertz, 0.5, channels=1) for hertz in (440, 1000)])
    before = len(module_server.heard())
    play(prepared(write_wav(tmp_path / "a.wav", samples)))
    both = module_server.heard()[before:].sum(axis=1)
    assert min(amplitude(both, 440), amplitude(both, 1000)) > 1500


def test_a_picture_has_the_shape_in_which_it_is_shown(tmp_path):
    film = {"colours": [RED] * 2, "size": (720, 576), "pixel_aspect": Fraction(64, 45)}
    path = write_media(tmp_path / "a.mp4", **film)
    with MediaMetadataRetriever() as retriever, prepared(path) as player:
        retriever.set_data_source(path)
        frame = retriever.capture_frame()
        assert (frame.width, frame.height, len(frame.rgb565)) == (1024, 576, 2 * 1024 * 576)
        assert (player.get_video_width(), player.get_video_height()) == (1024, 576)
