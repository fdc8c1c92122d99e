"""Turning a decoded picture into the bytes that clients ask for."""

from fractions import Fraction

import av
import numpy as np
from av import VideoFrame
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter
from av.video.stream import VideoStream

from libbinder import StatusCode
from mediaserver._errors import MediaError

Size = tuple[int, int]

MAX_FRAME_RATE = 120
_LONGEST_SIDE = 8192
_MOST_STRETCH = 4

# Android's names for the raw formats, and FFmpeg's.
RAW_FORMATS = {"yuv420sp": "nv21", "yuv422sp": "nv16", "rgb565": "rgb565le"}


class Scaler:
    """Converts pictures to one size and pixel format. Each thread needs its own."""

    def __init__(self, size: Size, pixel_format: str) -> None:
        self._size = size
        self._format = pixel_format
        self._reformatter = VideoReformatter()

    def __call__(self, frame: VideoFrame) -> VideoFrame:
        # JPEG uses all 256 levels, and video only 16 to 235; both are taken to be BT.601.
        full_range = self._format.startswith(("yuvj", "rgb"))
        return self._reformatter.reformat(
            frame,
            *self._size,
            self._format,
            dst_colorspace=Colorspace.ITU601,
            dst_color_range=ColorRange.JPEG if full_range else ColorRange.MPEG,
            threads=1,
        )


def packed_bytes(frame: VideoFrame) -> bytes:
    """The planes of a frame in one of RAW_FORMATS, without the padding of their rows."""
    row_bytes = frame.width * (2 if frame.format.is_rgb else 1)
    return b"".join(_rows(plane)[:, :row_bytes].tobytes() for plane in frame.planes)


def shown_size(stream: VideoStream, stored: Size | None = None) -> Size:
    """The size in square pixels. Those of DVDs and broadcasts are not."""
    width, height = stored or (stream.codec_context.width, stream.codec_context.height)
    aspect = float(stream.sample_aspect_ratio or 1)
    if 1 / _MOST_STRETCH <= aspect <= _MOST_STRETCH:
        width = min(round(width * aspect), max(width, _LONGEST_SIDE))
    return width, height


def upright_rgb565(frame: VideoFrame, stream: VideoStream) -> tuple[Size, bytes]:
    """The picture as a player shows it: phones store a portrait video on its side."""
    size = shown_size(stream, (frame.width, frame.height))
    plane = Scaler(size, "rgb565le")(frame).planes[0]
    pixels = np.rot90(_rows(plane).view("<u2")[:, : size[0]], round(frame.rotation / 90))
    height, width = pixels.shape
    return (width, height), pixels.tobytes()


def is_blank(frame: VideoFrame) -> bool:
    """Whether a picture is all but black, like the start of a fade."""
    return int(_rows(Scaler((32, 32), "gray")(frame).planes[0])[:, :32].max()) < 32


def encode_jpeg(frame: VideoFrame, size: Size, quality: int) -> bytes:
    encoder = av.CodecContext.create("mjpeg", "w")
    encoder.width, encoder.height = size
    encoder.pix_fmt = "yuvj420p"
    encoder.time_base = Fraction(1, 1)
    # Quality runs from 1 up to 100, the quantiser from 31 down to 1.
    encoder.qmin = encoder.qmax = round(31 - (quality - 1) * 30 / 99)
    picture = Scaler(size, "yuvj420p")(frame)
    return b"".join(map(bytes, encoder.encode(picture) + encoder.encode(None)))


def _rows(plane: "av.video.plane.VideoPlane") -> "np.ndarray[tuple[int, ...], np.dtype[np.uint8]]":
    return np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)


def checked_size(width: int, height: int) -> Size:
    if not all(2 <= side <= _LONGEST_SIDE and side % 2 == 0 for side in (width, height)):
        raise MediaError(
            StatusCode.BAD_VALUE,
            f"a size is two even numbers from 2 to {_LONGEST_SIDE}, not {width}x{height}",
        )
    return width, height


def checked_frame_rate(rate: int) -> int:
    if not 1 <= rate <= MAX_FRAME_RATE:
        raise MediaError(
            StatusCode.BAD_VALUE, f"a frame rate is from 1 to {MAX_FRAME_RATE}, not {rate}"
        )
    return rate
