"""`mediactl record` and `mediactl snap`."""

import argparse
import contextlib
import os
import time
from pathlib import Path

from libbinder import StatusCode
from libbinder._internal.commands import CommandError
from libbinder._internal.support import printable
from mediaserver import Camera, MediaError, MediaRecorder, OutputFormat
from mediaserver.mediactl._io import output_of, progress_bar

FORMATS = {
    ".m4a": OutputFormat.MPEG_4,
    ".mp4": OutputFormat.MPEG_4,
    ".3gp": OutputFormat.THREE_GPP,
    ".aac": OutputFormat.AAC_ADTS,
}
# Android has these, so the server is asked, and its refusal says why it has not.
_REFUSED_FORMATS = {".amr": OutputFormat.AMR_NB, ".awb": OutputFormat.AMR_WB}


def record(options: argparse.Namespace) -> None:
    path = Path(options.output)
    output_format = (FORMATS | _REFUSED_FORMATS).get(path.suffix.lower())
    if output_format is None:
        raise CommandError(f"{path}: a recording's name must end in {', '.join(FORMATS)}")
    limit_msec = round((options.seconds or 0) * 1000)
    existed = os.path.lexists(path)
    with MediaRecorder(wait=options.wait) as recorder:
        try:
            _configure(recorder, output_format, options)
            recorder.set_parameters({"max-duration": limit_msec})
            recorder.set_output_file(path)
            recorder.prepare()
            recorder.start()
        except MediaError:
            if not existed:
                with contextlib.suppress(OSError):
                    path.unlink()
            raise
        started = time.monotonic()
        # Ctrl-C is the usual end of a recording with no limit, and no failure.
        with (
            contextlib.suppress(KeyboardInterrupt),
            progress_bar(printable(path.name), lambda: limit_msec) as show,
        ):
            try:
                while not recorder.wait_for_limit(0.1):
                    show((time.monotonic() - started) * 1000)
            except MediaError as error:
                kept = f"; {path} has what was recorded" * (error.status == StatusCode.NO_INIT)
                raise CommandError(error.reason + kept) from None
            show(limit_msec)
        recorder.stop()


def _configure(
    recorder: MediaRecorder, output_format: OutputFormat, options: argparse.Namespace
) -> None:
    audio, video = not options.no_audio, options.video or options.no_audio or options.size
    if audio:
        recorder.set_audio_source()
    if video:
        recorder.set_video_source()
    recorder.set_output_format(output_format)
    if audio:
        recorder.set_audio_encoder()
        recorder.set_parameters(
            {
                "audio-param-sampling-rate": options.rate,
                "audio-param-number-of-channels": options.channels,
            }
        )
    if video:
        recorder.set_video_encoder()
    if options.size:
        recorder.set_video_size(*options.size)


def snap(options: argparse.Namespace) -> None:
    with Camera(wait=options.wait) as camera:
        camera.set_parameters({"jpeg-quality": options.quality})
        if options.size:
            camera.set_parameters({"picture-size": "{}x{}".format(*options.size)})
        jpeg = camera.take_picture()
    with output_of(options) as file:
        file.write(jpeg)
