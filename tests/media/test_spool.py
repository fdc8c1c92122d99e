"""What is kept of a stream is bounded."""

import io
from contextlib import closing

import pytest

from libbinder import StatusCode
from mediaserver._engine.decoding.whole import decode_to_memfd
from mediaserver._engine.sources import spool
from mediaserver._engine.sources.files import fd_source
from tests.media.files import noise, write_media
from tests.media.support import PATIENCE, piped, refused


def decoded_bytes(path):
    with piped(path.read_bytes()) as pipe:
        source = fd_source(pipe.fileno(), 0, 0, PATIENCE)
    with closing(source), open(decode_to_memfd(source, 1 << 30).memfd, "rb") as pcm:
        return pcm.seek(0, io.SEEK_END)


@pytest.fixture(autouse=True)
def _small_bound(monkeypatch):
    monkeypatch.setattr(spool, "LARGEST_SPOOL", 6 << 20)


@pytest.mark.parametrize(("name", "codec"), [("a.wav", "pcm_s16le"), ("a.ogg", "flac")])
def test_a_stream_that_is_read_in_order_may_be_longer_than_the_bound(tmp_path, name, codec):
    path = write_media(tmp_path / name, samples := noise(80), codec)
    assert path.stat().st_size > 2 * spool.LARGEST_SPOOL - (1 << 20)
    assert decoded_bytes(path) == samples.nbytes


def test_one_that_must_be_kept_whole_is_refused_past_the_bound(tmp_path):
    with refused(StatusCode.NO_MEMORY, "must be kept whole .* the limit is 6 MiB"):
        decoded_bytes(write_media(tmp_path / "a.m4a", noise(50), "alac"))
