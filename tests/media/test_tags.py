"""Tags as taggers really write them."""

import struct
import zlib

import pytest

from mediaserver import MediaMetadataRetriever, decode
from tests.media.files import BLUE, RED, image_file, tone, write_media
from tests.media.support import piped

pytestmark = pytest.mark.usefixtures("module_server")

LATIN, UTF16, UTF8 = b"\0", b"\1", b"\3"


def seven_bits(number):
    return bytes(number >> shift & 127 for shift in (21, 14, 7, 0))


def frame(name, body, flags=0, size=seven_bits):
    return name + size(len(body)) + flags.to_bytes(2) + body


def frame3(name, body, flags=0):
    return frame(name, body, flags, lambda number: number.to_bytes(4))


def id3(*frames, version=4, flags=0):
    body = b"".join(frames)
    return b"ID3%c\0%c" % (version, flags) + seven_bits(len(body)) + body


def id3v1(title=b"", artist=b"", album=b""):
    return struct.pack("3s30s30s30s34xB", b"TAG", title, artist, album, 255)


def ape(**items):
    body = b"".join(
        struct.pack("<II", len(v), 0) + k.encode() + b"\0" + v for k, v in items.items()
    )
    return body + struct.pack("<8sIII12x", b"APETAGEX", 2000, len(body) + 32, len(items))


def unsynchronised(data):
    return data.replace(b"\xff", b"\xff\0")


def found_in(source):
    with MediaMetadataRetriever() as retriever:
        retriever.set_data_source(source)
        values = {key.name.lower(): text for key, text in retriever.extract_all_metadata().items()}
        for name in "duration", "num_tracks", "is_drm_crippled", "codec", "bit_rate":
            values.pop(name)
        return values | ({"art": art} if (art := retriever.extract_album_art()) else {})


WIDE_TITLE = UTF16 + "Tÿtle".encode("utf-16")
CASES = {
    "comment": (id3(frame(b"COMM", UTF8 + b"eng\0hello")), b"", {"comment": "hello"}),
    "described comment": (
        id3(
            frame(b"COMM", LATIN + b"engiTunNORM\0 0000"),
            frame(b"COMM", UTF16 + b"eng" + "Note\0".encode("utf-16") + "hi".encode("utf-16")),
        ),
        b"",
        {"comment": "hi"},
    ),
    "genre with digits": (id3(frame(b"TCON", UTF8 + b"80s Pop")), b"", {"genre": "80s Pop"}),
    "genre by number": (id3(frame(b"TCON", UTF8 + b"(17)")), b"", {"genre": "Rock"}),
    "declared encoding": (id3(frame(b"TIT2", UTF8 + "ÅÄÖ".encode())), b"", {"title": "ÅÄÖ"}),
    "two artists": (id3(frame(b"TPE1", UTF8 + b"Ann\0Bob")), b"", {"artist": "Ann;Bob"}),
    "artists named again": (
        id3(frame(b"TPE1", UTF8 + b"Ann & Bob"), frame(b"TXXX", UTF8 + b"ARTISTS\0Ann/Bob")),
        b"",
        {"artist": "Ann & Bob"},
    ),
    "one name in another": (id3(frame(b"TPE1", UTF8 + b"Al\0Al B")), b"", {"artist": "Al;Al B"}),
    "no byte-order mark": (
        id3(frame3(b"TIT2", UTF16 + "Title".encode("utf-16-le")), version=3),
        b"",
        {"title": "Title"},
    ),
    "track as written": (id3(frame(b"TRCK", UTF8 + b"A1")), b"", {"cd_track_number": "A1"}),
    "day apart": (
        id3(frame3(b"TYER", LATIN + b"2003"), frame3(b"TDAT", LATIN + b"2512"), version=3),
        b"",
        {"date": "2003-12-25", "year": "2003"},
    ),
    "unsynchronised tag": (
        id3(unsynchronised(frame3(b"TIT2", WIDE_TITLE)), version=3, flags=0x80),
        b"",
        {"title": "Tÿtle"},
    ),
    "unsynchronised frame": (
        id3(frame(b"TIT2", seven_bits(len(WIDE_TITLE)) + unsynchronised(WIDE_TITLE), 3)),
        b"",
        {"title": "Tÿtle"},
    ),
    "compressed frame": (
        id3(frame(b"TIT2", seven_bits(len(WIDE_TITLE)) + zlib.compress(WIDE_TITLE), 9)),
        b"",
        {"title": "Tÿtle"},
    ),
    "sizes of eight bits": (
        id3(frame3(b"TIT2", UTF8 + b"t" * 300), frame3(b"TALB", UTF8 + b"Album")),
        b"",
        {"title": "t" * 300, "album": "Album"},
    ),
    "version 2.2": (id3(b"TT2\0\0\6\0Title", version=2), b"", {"title": "Title"}),
    "v1 under an empty v2": (
        id3(bytes(100)),
        id3v1(b"Title\0junk", b"Artist   ", b"Album"),
        {"title": "Title", "artist": "Artist", "album": "Album"},
    ),
    "ape": (b"", ape(Title=b"T", Artist=b"A\0B"), {"title": "T", "artist": "A;B"}),
    "ape that looks like sound": (b"", ape(Data=b"\xff\xfb\x90\0junk" * 9000), {}),
    "v2, then ape, then v1": (
        id3(frame(b"TIT2", UTF8 + b"2")),
        ape(Title=b"ape", Artist=b"ape") + id3v1(b"1", b"1", b"1"),
        {"title": "2", "artist": "ape", "album": "1"},
    ),
    "covers with bad types": (
        id3(
            frame(b"APIC", LATIN + b"image/png\0\4\0" + image_file(RED)),
            frame(b"APIC", LATIN + b"image/\0\3\0" + image_file(BLUE)),
        ),
        b"",
        {"art": image_file(BLUE)},
    ),
}


@pytest.mark.parametrize(("before", "after", "expected"), CASES.values(), ids=CASES)
def test_an_mp3s_tags(tmp_path, before, after, expected):
    path = write_media(
        tmp_path / "a.mp3", tone(440, 1), "libmp3lame", options={"id3v2_version": "0"}
    )
    path.write_bytes(before + path.read_bytes() + after)
    assert found_in(path) == expected
    assert decode(path).damage == ""


def test_a_pipe_that_ends_soon_has_the_tags_at_its_end(tmp_path):
    path = write_media(tmp_path / "a.aac", tone(440, 1), "aac")
    with piped(path.read_bytes() + id3v1(b"Title")) as pipe:
        assert found_in(pipe) == {"title": "Title"}


def test_a_flac_behind_a_large_id3_tag_plays_and_has_its_cover(tmp_path):
    art = image_file(BLUE) + bytes(2 << 20)
    tag = id3(frame(b"TIT2", UTF8 + b"Big"), frame(b"APIC", LATIN + b"image/png\0\3\0" + art))
    path = write_media(tmp_path / "a.flac", sound := tone(440, 1), "flac", tags={"artist": "A"})
    path.write_bytes(tag + path.read_bytes())
    assert found_in(path) == {"title": "Big", "artist": "A", "art": art}
    with piped(path.read_bytes()) as pipe:
        assert decode(path).pcm == decode(pipe).pcm == sound.tobytes()


def test_an_author_is_no_artist_beside_one(tmp_path):
    path = write_media(
        tmp_path / "a.flac", tone(440, 1), "flac", tags={"artist": "A", "author": "B"}
    )
    assert found_in(path) == {"artist": "A", "author": "B"}


def test_a_wmas_year_is_not_that_of_its_file(tmp_path):
    options = {"tags": {"WM/Year": "2003"}, "codec_options": {"b": "128000"}}
    path = write_media(tmp_path / "a.wma", tone(440, 1), "wmav2", **options)
    assert found_in(path) == {"date": "2003", "year": "2003"}


def test_a_wma_with_no_year_is_given_none(tmp_path):
    path = write_media(tmp_path / "a.wma", tone(440, 1), "wmav2", codec_options={"b": "128000"})
    assert found_in(path) == {}


@pytest.mark.parametrize("case", ["comment", "described comment", "two artists"])
def test_a_dsf_files_id3_tag_is_read_as_an_mp3s_is(tmp_path, case):
    tag, _, expected = CASES[case]
    sound = b"\x69" * 8192
    end = 28 + 52 + 12 + len(sound)
    (path := tmp_path / "a.dsf").write_bytes(
        struct.pack("<4sQQQ", b"DSD ", 28, end + len(tag), end)
        + struct.pack("<4sQ6IQII", b"fmt ", 52, 1, 0, 2, 2, 2822400, 1, 4096 * 8, 4096, 0)
        + struct.pack("<4sQ", b"data", 12 + len(sound))
        + sound
        + tag
    )
    assert found_in(path) == expected
    with piped(path.read_bytes()) as pipe:
        assert found_in(pipe) == expected
