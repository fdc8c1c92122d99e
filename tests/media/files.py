"""Making media files for the tests, and measuring what comes back."""

import io
import wave
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
import pytest

RATE = 44100
RED, GREEN, BLUE, BLACK = (220, 30, 30), (30, 200, 30), (30, 30, 220), (0, 0, 0)

SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "media"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the sample files are not here")


class Sample(NamedTuple):
    name: str
    codec: str
    rate: int
    channels: int
    frames: int
    msec: int
    title: str | None = None
    artist: str | None = None
    art_bytes: int | None = None

    @property
    def path(self):
        return SAMPLES / self.name


SAMPLE_FILES = [
    Sample("pluck-pcm8.wav", "pcm_u8", 11025, 2, 3307, 300, "Pluck", "Serhiy Storchaka"),
    Sample("pluck-pcm16.wav", "pcm_s16le", 11025, 2, 3307, 300, "Pluck", "Serhiy Storchaka"),
    Sample("pluck-pcm24-ext.wav", "pcm_s24le", 11025, 2, 3307, 300),
    Sample("test-44100Hz-2ch-32bit-float-le.wav", "pcm_f32le", 44100, 2, 441, 10),
    Sample("v23unicodetags.mp3", "mp3", 44100, 2, 4410, 100, "中文", "γειά σου"),  # noqa: RUF001
    Sample(
        *("v1andv23tagswithalbumimage.mp3", "mp3", 44100, 2, 4410, 100),
        *("TITLE1234567890123456789012345", "ARTIST123456789012345678901234", 1885),
    ),
    Sample("flac1sMono.flac", "flac", 44100, 1, 44100, 1000, "track", "art"),
    Sample("test.ogg", "vorbis", 44100, 2, 43972, 1000, "the boss", "james brown"),
    Sample("testcase.m4a", "aac", 44100, 1, 45056, 1000, "Testcase", "Testcase"),
    Sample("sample.mp4", "aac", 44100, 2, 44032, 1000),
]
every_sample = pytest.mark.parametrize("sample", SAMPLE_FILES, ids=lambda sample: sample.name)


def tone(hertz, seconds, amplitude=10000, rate=RATE, channels=2):
    """Samples are arrays of frames by channels."""
    wave_form = amplitude * np.sin(np.arange(round(seconds * rate)) * 2 * np.pi * hertz / rate)
    return np.rint(wave_form).astype(np.int16)[:, None].repeat(channels, axis=1)


def noise(seconds, rate=RATE, channels=2):
    """No two stretches are alike and no sample is zero, so any piece can be found again."""
    shape = (round(seconds * rate), channels)
    return np.random.default_rng(7).integers(1, 20000, shape, dtype=np.int16)


def write_wav(path, samples, rate=RATE):
    with wave.open(str(path), "wb") as file:
        file.setparams((samples.shape[1], 2, rate, 0, "NONE", ""))
        file.writeframes(samples.tobytes())
    return path


def read_wav(path):
    with wave.open(io.BytesIO(Path(path).read_bytes())) as file:
        pcm = file.readframes(file.getnframes())
        return np.frombuffer(pcm, np.int16).reshape(-1, file.getnchannels())


def samples_of(decoded):
    return np.frombuffer(decoded.pcm, np.int16).reshape(-1, decoded.channels)


def picture(colour, size=(160, 120)):
    """`colour` on the left half and white on the right, so that a flip or a skew shows."""
    width, height = size
    pixels = np.full((height, width, 3), colour, np.uint8)
    if colour != BLACK:
        pixels[:, width // 2 :] = 255
    return av.VideoFrame.from_ndarray(pixels, "rgb24")


def image_file(colour, size=(160, 120)):
    encoder = av.CodecContext.create("png", "w")
    encoder.width, encoder.height, encoder.pix_fmt = *size, "rgb24"
    return b"".join(map(bytes, encoder.encode(picture(colour, size)) + encoder.encode(None)))


def write_media(
    path,
    samples=None,
    codec=None,
    *,
    rate=RATE,
    tags=None,
    art=None,
    attachment=None,
    colours=(),
    size=(160, 120),
    rotation=0,
    options=None,
    sound_from=0,
    video_codec="mpeg4",
    pixel_aspect=None,
    frame_rate=10,
    codec_options=None,
):
    """Encode `samples`, and a video of `colours` at `frame_rate`."""
    with open(path, "wb") as file, av.open(file, "w", container_options=options) as container:
        container.metadata.update(tags or {})
        if samples is not None:
            layout = {1: "mono", 2: "stereo", 6: "5.1"}[samples.shape[1]]
            audio = container.add_stream(codec, rate, codec_options, layout=layout)
        if colours:
            name = "libvpx" if path.suffix == ".webm" else video_codec
            video = container.add_stream(
                name, frame_rate, width=size[0], height=size[1], bit_rate=10**6
            )
            if pixel_aspect:
                video.codec_context.sample_aspect_ratio = pixel_aspect
            if rotation:
                video.set_display_rotation(rotation)
        if attachment:
            container.add_attachment("cover.png", "image/png", attachment)
        if art:
            cover = container.add_stream("png", width=160, height=120, pix_fmt="rgb24")
            cover.disposition = av.stream.Disposition.attached_pic
            packet = av.Packet(art)
            packet.stream, packet.pts, packet.time_base = cover, 0, Fraction(1, 90000)
            container.mux(packet)
        packets = []
        if samples is not None:
            frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "s16", layout)
            frame.sample_rate, frame.pts = rate, round(sound_from * rate)
            frame.time_base = Fraction(1, rate)
            packets += audio.encode(frame) + audio.encode(None)
        for colour in colours:
            packets += video.encode(picture(colour, size))
        if colours:
            packets += video.encode(None)
        container.mux(sorted(packets, key=lambda each: (each.dts or 0) * each.time_base))
    return path


def read_sound(file):
    """The samples and the rate of any file, by av alone."""
    with av.open(io.BytesIO(file) if isinstance(file, bytes) else str(file)) as container:
        resampler = av.AudioResampler("s16")
        frames = [out for frame in container.decode(audio=0) for out in resampler.resample(frame)]
    samples = np.concatenate([frame.to_ndarray()[0] for frame in frames])
    return samples.reshape(-1, frames[0].layout.nb_channels), frames[0].sample_rate


def read_pictures(file):
    with av.open(io.BytesIO(file) if isinstance(file, bytes) else str(file)) as container:
        return [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]


def shows(pixels, colour):
    """Whether RGB `pixels` are `picture(colour)`."""
    width = pixels.shape[1]
    left, right = pixels[:, : width * 3 // 8], pixels[:, width * 5 // 8 :]
    return np.abs(left - np.array(colour)).max() < 30 and right.min() > 225


def amplitude(samples, hertz, rate=RATE, window=0.05, quantile=0.5):
    """How strong `hertz` is in one channel: the median of short windows, so a gap does no harm."""
    size = round(rate * window)
    windows = samples[: len(samples) // size * size].reshape(-1, size)
    probe = np.exp(-2j * np.pi * hertz * np.arange(size) / rate) * np.hanning(size)
    return float(np.quantile(np.abs((windows * probe).sum(axis=1)), quantile) * 4 / size)


def audible(samples):
    """Without the silence that the mixer plays while it waits for a decoder."""
    return samples[samples.any(axis=1)]
