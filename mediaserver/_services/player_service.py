"""`media.player`."""

import logging
from typing import TextIO

from libbinder import IPCThreadState, default_service_manager
from libbinder._internal.support import printable
from mediaserver._engine.decoding.whole import decode_to_memfd
from mediaserver._engine.sources.source import Source
from mediaserver._services.camera import CameraHold
from mediaserver._services.host import Host
from mediaserver._services.memory import share_memfd
from mediaserver._services.player import Player
from mediaserver._services.recorder import Recorder
from mediaserver._services.retriever import Retriever
from mediaserver.interfaces import (
    AudioFormat,
    BnMediaPlayerService,
    DecodedAudio,
    IMediaMetadataRetriever,
    IMediaPlayer,
    IMediaPlayerClient,
    IMediaRecorder,
)

log = logging.getLogger(__name__)


class MediaPlayerService(BnMediaPlayerService):
    @classmethod
    def instantiate(cls, host: Host) -> None:
        default_service_manager().add_service(cls.service_name, cls(host))

    def __init__(self, host: Host) -> None:
        self._host = host

    def create_url(self, pid: int, client: IMediaPlayerClient | None, url: str) -> IMediaPlayer:
        return self._create(pid, client, self._host.opener.url_source(url))

    def create_fd(
        self, pid: int, client: IMediaPlayerClient | None, fd: int, offset: int, length: int
    ) -> IMediaPlayer:
        return self._create(pid, client, self._host.opener.fd_source(fd, offset, length))

    def decode_url(self, url: str) -> DecodedAudio:
        return self._decode(self._host.opener.url_source(url))

    def decode_fd(self, fd: int, offset: int, length: int) -> DecodedAudio:
        return self._decode(self._host.opener.fd_source(fd, offset, length))

    def create_media_recorder(self, pid: int) -> IMediaRecorder:
        self._host.sessions.add(recorder := Recorder(pid, self._host))
        return recorder

    def create_metadata_retriever(self, pid: int) -> IMediaMetadataRetriever:
        self._host.sessions.add(retriever := Retriever(pid, self._host))
        return retriever

    def on_dump(self, out: TextIO, args: list[str]) -> None:
        if self._host.rights.may_dump(out):
            sessions = [s for s in self._host.sessions.live() if not isinstance(s, CameraHold)]
            lines = [line for session in sessions for line in session.describe()]
            print("\n".join(lines) or "No players, recorders or retrievers.", file=out)

    def _create(self, pid: int, client: IMediaPlayerClient | None, source: Source) -> Player:
        self._host.sessions.add(player := Player(pid, client, source, self._host.mixer))
        log.info("player %d for pid %d: %s", player.number, player.pid, printable(source.label))
        return player

    def _decode(self, source: Source) -> DecodedAudio:
        with self._host.opener.reading_in_call(source):
            shape, memfd, damage = decode_to_memfd(source, self._host.decode_limit)
        memory = share_memfd(memfd)
        pid = IPCThreadState.self().get_calling_pid()
        log.info("decoded %d bytes for pid %d: %s", memory.size(), pid, printable(source.label))
        sound = DecodedAudio(shape.rate, shape.channels, AudioFormat.PCM_16_BIT, memory)
        sound.damage = damage
        return sound
