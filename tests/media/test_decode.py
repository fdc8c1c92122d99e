"""Decoding whole files, and what is said about files that cannot be decoded."""

import os
import random

import numpy as np
import pytest

from libbinder import StatusCode
from mediaserver import AudioFormat, MediaError, MediaMetadataRetriever, decode
from tests.media.files import (
    RED,
    SAMPLES,
    amplitude,
    every_sample,
    needs_samples,
    noise,
    read_sound,
    samples_of,
    tone,
    write_media,
    write_wav,
)
from tests.media.support import piped, prepared, refused, wait_until

pytestmark = pytest.mark.usefixtures("module_server")


def inspect(source):
    with MediaMetadataRetriever() as retriever:
        retriever.set_data_source(source)


every_reader = pytest.mark.parametrize("read", [decode, prepared, inspect])


@needs_samples
@every_sample
def test_sample_files_decode_to_their_known_figures(sample):
    sound = decode(sample.path)
    assert (sound.sample_rate, sound.channels) == (sample.rate, sample.channels)
    assert sound.format is AudioFormat.PCM_16_BIT
    lossless = sample.codec.startswith(("pcm", "flac"))
    assert sound.frames == pytest.approx(sample.frames, abs=0 if lossless else 1200)
    assert np.array_equal(samples_of(sound), read_sound(sample.path)[0][: sound.frames])


@needs_samples
@pytest.mark.parametrize(
    ("name", "to_16_bits"),
    [
        ("pluck-pcm8.wav", lambda raw: (np.frombuffer(raw, "u1").astype(int) - 128) * 256),
        ("pluck-pcm16.wav", lambda raw: np.frombuffer(raw, "<i2")),
        ("pluck-pcm24-ext.wav", lambda raw: np.frombuffer(raw, "u1,<i2")["f1"]),
        (
            "test-44100Hz-2ch-32bit-float-le.wav",
            lambda raw: np.rint(np.frombuffer(raw, "<f4") * 32768),
        ),
    ],
)
def test_pcm_sources_arrive_sample_for_sample(name, to_16_bits):
    _, _, chunk = (SAMPLES / name).read_bytes().partition(b"data")
    raw = chunk[4 : 4 + int.from_bytes(chunk[:4], "little")]
    assert np.array_equal(samples_of(decode(SAMPLES / name)).ravel(), to_16_bits(raw))


@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (44100, 2), (96000, 6)])
def test_a_sound_of_many_megabytes_is_whole_and_read_only(tmp_path, rate, channels):
    original = noise(3_000_000 / rate / channels, rate, channels)
    sound = decode(write_wav(tmp_path / "long.wav", original, rate))
    assert sound.sample_rate == rate
    assert np.array_equal(samples_of(sound), original)
    assert sound.pcm.readonly


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.aiff", "pcm_s16be"),
        ("a.flac", "flac"),
        ("a.mp3", "libmp3lame"),
        ("a.opus", "libopus"),
        ("a.webm", "libopus"),
        ("a.m4a", "aac"),
        ("a.3gp", "aac"),
        ("a.aac", "aac"),
    ],
)
def test_a_window_selects_a_file_inside_another(tmp_path, name, codec):
    inner = write_media(tmp_path / name, tone(440, 1, rate=48000), codec, rate=48000).read_bytes()
    other = write_wav(tmp_path / "other.wav", tone(1000, 0.1)).read_bytes()
    (tmp_path / "archive").write_bytes(other + inner + other)
    with open(tmp_path / "archive", "rb", buffering=0) as archive:
        archive.seek(5)
        sound = decode(archive, len(other), len(inner))
        assert archive.tell() == 5
    assert sound.pcm == decode(tmp_path / name).pcm
    assert amplitude(samples_of(sound)[:, 0], 440, 48000) == pytest.approx(10000, rel=0.1)


def test_a_window_is_cut_to_the_file_but_must_start_inside_it(tmp_path):
    path = write_wav(tmp_path / "a.wav", noise(0.1))
    size = path.stat().st_size
    assert decode(path, 0, size * 9).frames == 4410
    assert decode(path, 0, size - 400).frames == 4310
    with refused(StatusCode.BAD_VALUE, "past the end"):
        decode(path, size)
    for offset, length in [(-1, 10), (0, 0), (0, -5)]:
        with refused(StatusCode.BAD_VALUE, "select no bytes"):
            decode(path, offset, length)


def test_joined_files_of_different_rates_keep_their_pitch(tmp_path):
    bare = {"id3v2_version": "0", "write_xing": "0"}
    first = write_media(tmp_path / "1.mp3", tone(440, 1), "libmp3lame", options=bare)
    low = tone(1000, 1, rate=32000, channels=1)
    second = write_media(tmp_path / "2.mp3", low, "libmp3lame", rate=32000, options=bare)
    (tmp_path / "both.mp3").write_bytes(first.read_bytes() + second.read_bytes())
    sound = decode(tmp_path / "both.mp3")
    left, rate = samples_of(sound)[:, 0], sound.sample_rate
    assert amplitude(left[:rate], 440, rate) > 9000
    assert amplitude(left[-rate:], 1000, rate) > 6000


def test_a_pipe_is_read_to_its_end(tmp_path):
    original = noise(2)
    with piped(write_wav(tmp_path / "a.wav", original).read_bytes()) as pipe:
        assert np.array_equal(samples_of(decode(pipe)), original)


@every_reader
def test_an_error_says_which_kind_of_bad_file_it_was(tmp_path, read, module_server):
    (tmp_path / "empty.mp3").touch()
    (tmp_path / "letter.mp3").write_text("Dear reader, this is no song.\n" * 50)
    with refused(StatusCode.NAME_NOT_FOUND, "missing.mp3: no such file"):
        read(tmp_path / "missing.mp3")
    with refused(StatusCode.NOT_ENOUGH_DATA, "empty.mp3: the file is empty"):
        read(tmp_path / "empty.mp3")
    with refused(StatusCode.BAD_TYPE, "letter.mp3: not a media file"):
        read(tmp_path / "letter.mp3")
    with refused(StatusCode.BAD_VALUE, "is a directory"):
        read(tmp_path)
    with refused(StatusCode.BAD_VALUE, "cannot open ftp://"):
        read("ftp://127.0.0.1/a.mp3")
    wait_until(lambda: not module_server.has_open(tmp_path / "letter.mp3"))
    read(write_wav(tmp_path / "good.wav", tone(440, 0.1)))


def test_files_with_no_sound_say_so(tmp_path):
    with refused(StatusCode.NOT_ENOUGH_DATA, "no sound"):
        decode(write_wav(tmp_path / "header.wav", tone(440, 0)))
    with refused(StatusCode.BAD_TYPE, "the video has no sound"):
        decode(write_media(tmp_path / "silent.mp4", colours=[RED] * 3))


def test_an_absurd_sample_rate_is_refused(tmp_path):
    with refused(StatusCode.BAD_TYPE, "sample rate of 1 Hz"):
        prepared(write_wav(tmp_path / "a.wav", noise(0.1), 1))


@pytest.mark.parametrize("flags", [os.O_WRONLY, os.O_PATH])
def test_a_descriptor_gives_no_more_than_it_was_opened_for(tmp_path, flags):
    fd = os.open(write_wav(tmp_path / "a.wav", tone(440, 0.1)), flags)
    with refused(StatusCode.PERMISSION_DENIED, "not open for reading"):
        decode(fd)
    os.close(fd)


@every_reader
def test_a_playlist_in_disguise_opens_nothing(tmp_path, web, read):
    song = write_media(tmp_path / "song.mp3", tone(440, 0.2), "libmp3lame")
    url = web.serve("song.mp3", song.read_bytes())
    playlists = [
        f"ffconcat version 1.0\nfile {str(song).lstrip('/')}\n",  # the server runs in /
        f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n",
    ]
    for text in playlists:
        (tmp_path / "list.m3u8").write_text(text)
        for source in (tmp_path / "list.m3u8", web.serve("list.m3u8", text.encode())):
            with refused(StatusCode.BAD_TYPE, "not a media file"):
                read(source)
    assert {name for name, _ in web.requests} == {"list.m3u8"}


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.wav", "pcm_s16le"), ("a.mp3", "libmp3lame"), ("a.flac", "flac"), ("a.3gp", "aac")],
)
def test_a_damaged_file_gives_sound_or_a_reason(tmp_path, name, codec):
    whole = write_media(tmp_path / name, tone(440, 0.3), codec, tags={"title": "é"}).read_bytes()
    chance = random.Random(name)
    outcomes = set()
    for _ in range(40):
        damaged = bytearray(whole[: chance.choice([len(whole), len(whole), 30, len(whole) // 2])])
        for _ in range(4):  # headers and indexes are at the two ends
            damaged[chance.randint(-600, 60) % len(damaged)] = chance.randrange(256)
        (tmp_path / name).write_bytes(damaged)
        for read in (decode, inspect):
            try:
                read(tmp_path / name)
                outcomes.add(StatusCode.OK)
            except MediaError as error:
                outcomes.add(error.status)
    assert StatusCode.OK in outcomes
    assert outcomes <= {StatusCode.OK, StatusCode.BAD_TYPE, StatusCode.NOT_ENOUGH_DATA}


def test_the_server_frees_the_memory_when_the_client_drops_it(tmp_path, module_server):
    def heaps():
        return [name for name in module_server.open_files() if "decoded-pcm" in name]

    sound = decode(write_wav(tmp_path / "a.wav", original := noise(0.1)))
    view = sound.pcm
    assert heaps()
    del sound
    wait_until(lambda: not heaps())
    assert view == original.tobytes()
