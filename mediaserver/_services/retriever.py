"""IMediaMetadataRetriever. Everything is extracted when the source is set, and the file closed."""

from collections.abc import Callable

from libbinder import IMemory, StatusCode
from libbinder._internal.support import printable
from mediaserver._engine.metadata.extraction import Metadata, extract
from mediaserver._engine.sources.source import Source
from mediaserver._errors import MediaError
from mediaserver._services.host import Host
from mediaserver._services.memory import share
from mediaserver._services.sessions import Session
from mediaserver.interfaces import BnMediaMetadataRetriever, RetrieverMode
from mediaserver.interfaces._retriever import ART_HEADER, FRAME_HEADER

_EVERYTHING = RetrieverMode.METADATA | RetrieverMode.FRAME


class Retriever(Session, BnMediaMetadataRetriever):
    def __init__(self, pid: int, host: Host) -> None:
        super().__init__(pid)
        self._host = host
        self._mode: int = _EVERYTHING
        self._label = ""
        self._found: Metadata | None = None

    def end(self) -> None:
        super().end()
        self._found = None

    def disconnect(self) -> None:
        self.end()

    def set_data_source_url(self, url: str) -> None:
        self._extract(lambda: self._host.opener.url_source(url))

    def set_data_source_fd(self, fd: int, offset: int, length: int) -> None:
        self._extract(lambda: self._host.opener.fd_source(fd, offset, length))

    def set_mode(self, mode: int) -> None:
        if not 0 <= mode <= _EVERYTHING:
            raise MediaError(StatusCode.INVALID_OPERATION, f"mode {mode} is not from 0 to 3")
        self._mode = mode

    def get_mode(self) -> int:
        return self._mode

    def capture_frame(self) -> IMemory:
        if (frame := self._metadata().frame) is None:
            raise _absent("video frame")
        size, pixels = frame
        return share(FRAME_HEADER.pack(*size, *size, len(pixels)), pixels)

    def extract_album_art(self) -> IMemory:
        if (art := self._metadata().album_art) is None:
            raise _absent("album art")
        return share(ART_HEADER.pack(len(art)), art)

    def extract_metadata(self, key: int) -> str:
        if (value := self._metadata().values.get(key)) is None:
            raise _absent(f"value for key {key}")
        return value

    def describe(self) -> list[str]:
        source = printable(self._label)
        return ["Retriever", f"  {super().describe()[0]}, mode({self._mode:d}), source({source})"]

    def _extract(self, open_source: Callable[[], Source]) -> None:
        if self.ended:
            raise MediaError(StatusCode.NO_INIT, "the retriever was disconnected")
        # After a failure, the answers of the earlier file must not pass for this one's.
        self._found, self._label = None, ""
        source = open_source()
        with self._host.opener.reading_in_call(source):
            self._found = extract(source, self._mode, self._host.tag_encoding)
        self._label = source.label

    def _metadata(self) -> Metadata:
        if (found := self._found) is None:
            raise MediaError(StatusCode.NO_INIT, "the retriever has no data source")
        return found


def _absent(what: str) -> MediaError:
    return MediaError(StatusCode.UNKNOWN_ERROR, f"no {what} was extracted")
