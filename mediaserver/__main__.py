"""mediaserver: the process that holds the media services."""

import argparse
import contextlib
import os
import signal
from collections.abc import Sequence

from libbinder import IPCThreadState, ProcessState
from libbinder._internal.commands import after_each_signal, run_server
from mediaserver._services.audio import AudioFlinger, AudioPolicyService
from mediaserver._services.camera import CameraService
from mediaserver._services.host import Host
from mediaserver._services.opener import POOL_THREADS
from mediaserver._services.options import open_host, parse_options
from mediaserver._services.player_service import MediaPlayerService


def serve(options: argparse.Namespace) -> None:
    with contextlib.closing(open_host(options)) as host:
        _close_and_exit_on_signal(host)
        process = ProcessState.self()
        process.set_thread_pool_max_thread_count(POOL_THREADS)
        AudioFlinger.instantiate(host)
        AudioPolicyService.instantiate(host)
        CameraService.instantiate(host)
        MediaPlayerService.instantiate(host)  # last: whoever finds it finds the others too
        process.start_thread_pool()
        IPCThreadState.self().join_thread_pool()


def _close_and_exit_on_signal(host: Host) -> None:
    """On SIGTERM or SIGINT, close from a thread of its own.

    The main thread serves calls too, so an exception raised there could strike in the middle
    of a recorder's work, or inside FFmpeg.
    """

    def leave() -> None:
        host.close()
        os._exit(0)

    after_each_signal(leave)
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda *_: None)


def main(argv: Sequence[str] | None = None) -> None:
    options = parse_options(argv)
    run_server("mediaserver", lambda: serve(options))


if __name__ == "__main__":
    main()
