"""A music player that only keeps track of its song. docs/android/tutorial.md explains each step."""

import threading
from typing import TextIO

from music import SERVICE, BnMusicPlayer

from libbinder import BinderError, IPCThreadState, ProcessState, StatusCode, default_service_manager


class MusicPlayer(BnMusicPlayer):
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._title: str | None = None

    def play(self, title: str) -> None:
        pid = IPCThreadState.self().get_calling_pid()
        with self._lock:
            self._title = title
            print(f"playing {title!r} for pid {pid}", flush=True)

    def stop(self) -> str:
        with self._lock:
            title, self._title = self._title, None
        if title is None:
            raise BinderError(StatusCode.INVALID_OPERATION)
        return title

    def on_dump(self, out: TextIO, args: list[str]) -> None:
        print(f"playing: {self._title!r}", file=out)


def main() -> None:
    process = ProcessState.self()
    default_service_manager().add_service(SERVICE, MusicPlayer())
    process.start_thread_pool()
    IPCThreadState.self().join_thread_pool()


if __name__ == "__main__":
    main()
