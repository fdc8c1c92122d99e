"""MediaPlayer, whose state machine lives in the client as Android's does."""

import contextlib
import os
from collections.abc import Iterator
from enum import IntEnum
from functools import partial

from libbinder import BinderError, DeadObjectError, StatusCode
from mediaserver._client.connection import Callback, player_service, server_died
from mediaserver._client.files import Location, name_of, named_error, send_source, warn_about
from mediaserver._client.stateful import Listener, Stateful, wrong_state
from mediaserver._errors import MediaError, copy_of
from mediaserver._volumes import checked_stream, checked_volume
from mediaserver.interfaces import (
    BnMediaPlayerClient,
    IMediaPlayer,
    PlayerError,
    PlayerEvent,
    StreamType,
)

_EALREADY = -114


class PlayerState(IntEnum):
    ERROR = 0
    IDLE = 1
    INITIALIZED = 2
    PREPARING = 4
    PREPARED = 8
    STARTED = 16
    PAUSED = 32
    STOPPED = 64
    PLAYBACK_COMPLETE = 128


_READY = (
    PlayerState.PREPARED,
    PlayerState.STARTED,
    PlayerState.PAUSED,
    PlayerState.PLAYBACK_COMPLETE,
)


class _Events(Callback["MediaPlayer"], BnMediaPlayerClient):
    """One for each source, so that a late event of an earlier source can be told apart."""

    def notify(self, msg: int, ext1: int, ext2: int, reason: str = "") -> None:
        if player := self._owner():
            player._on_event(self, msg, ext1, ext2, reason)

    def on_death(self, binder: object) -> None:
        self.notify(PlayerEvent.ERROR, PlayerError.SERVER_DIED, 0)


class MediaPlayer(Stateful[PlayerState]):
    """Plays a file or URL through the server. Any thread may call any method.

    `listener(msg, ext1, ext2)` hears each PlayerEvent. `wait` bounds, in seconds, the wait for a
    server that is not there yet. A call in the wrong state raises MediaError and changes nothing.
    """

    def __init__(self, listener: Listener | None = None, *, wait: float | None = None) -> None:
        super().__init__(listener)
        self._wait = wait
        self._stream_type: int = StreamType.MUSIC
        self._volume = (1.0, 1.0)
        self._prepare_is_waiting = False
        self._forget_source()

    def _forget_source(self) -> None:
        self._state = PlayerState.IDLE
        self._error = None
        self._remote: IMediaPlayer | None = None
        self._events: _Events | None = None
        self._name = ""
        self._looping = False
        self._video_size = (0, 0)
        # One seek is in flight at a time; the newest target waits for it.
        self._seek_sent: int | None = None
        self._seek_wanted: int | None = None

    def __exit__(self, *_: object) -> None:
        self.reset()

    def set_data_source(self, source: Location, offset: int = 0, length: int | None = None) -> None:
        """Choose a path, a URL, or an open file, of which `offset` and `length` select a part."""
        self._require("set the data source", PlayerState.IDLE)
        service, events = player_service(self._wait), _Events(self)
        create_url = partial(service.create_url, os.getpid(), events)
        create_fd = partial(service.create_fd, os.getpid(), events)
        with self._changed:
            self._require("set the data source", PlayerState.IDLE)
            remote = send_source(source, offset, length, create_url, create_fd)
            remote.as_binder().link_to_death(events.on_death)
            self._remote, self._events, self._name = remote, events, name_of(source)
            self._enter(PlayerState.INITIALIZED)

    def prepare_async(self) -> None:
        """Begin to read the source. The listener hears PREPARED or ERROR."""
        with self._calling("prepare", PlayerState.INITIALIZED, PlayerState.STOPPED) as remote:
            remote.set_audio_stream_type(self._stream_type)
            remote.prepare_async()
            self._enter(PlayerState.PREPARING)

    def prepare(self) -> None:
        """Read the source, and return when it can start. Raises if it cannot be played."""
        with self._changed:
            if self._prepare_is_waiting:
                raise MediaError(_EALREADY, "another thread is already waiting in prepare")
            self.prepare_async()
            events, self._prepare_is_waiting = self._events, True
            try:
                self._changed.wait_for(lambda: self._state is not PlayerState.PREPARING)
            finally:
                self._prepare_is_waiting = False
            if self._events is not events:
                raise MediaError(StatusCode.INVALID_OPERATION, "reset while it was being prepared")
            if self._error:
                raise copy_of(self._error)

    def start(self) -> None:
        with self._calling("start", *_READY, fatal=True) as remote:
            if self._state is not PlayerState.STARTED:
                remote.set_looping(self._looping)
                remote.set_volume(*self._volume)
                remote.start()
                self._enter(PlayerState.STARTED)

    def pause(self) -> None:
        with self._calling("pause", PlayerState.STARTED, PlayerState.PAUSED, fatal=True) as remote:
            if self._state is PlayerState.STARTED:
                remote.pause()
                self._enter(PlayerState.PAUSED)

    def stop(self) -> None:
        """Stop and rewind. Prepare again before the next start."""
        with self._calling("stop", *_READY, PlayerState.STOPPED, fatal=True) as remote:
            if self._state is not PlayerState.STOPPED:
                remote.stop()
                self._seek_sent = self._seek_wanted = None
                self._enter(PlayerState.STOPPED)

    def seek_to(self, msec: int) -> None:
        """Begin to seek. The listener hears SEEK_COMPLETE when the newest target is reached."""
        with self._calling("seek", *_READY) as remote:
            target = max(0, min(msec, 2**31 - 1))
            if self._seek_sent is None:
                remote.seek_to(target)
                self._seek_sent = target
            self._seek_wanted = target

    def reset(self) -> None:
        """Free the server's player and return to IDLE, from any state. Looping is turned off."""
        with self._changed:
            if self._remote:
                with (
                    self._calling("reset", *PlayerState, fatal=True) as remote,
                    contextlib.suppress(DeadObjectError),
                ):
                    remote.reset()
                    remote.disconnect()
            self._forget_source()
            self._changed.notify_all()

    def wait_for_completion(self, timeout: float | None = None) -> bool:
        """Wait while it plays or is paused. Return False on a timeout; raise if playing failed."""
        with self._changed:
            busy = (PlayerState.PREPARING, PlayerState.STARTED, PlayerState.PAUSED)
            done = self._changed.wait_for(lambda: self._state not in busy, timeout)
            if self._error:
                raise copy_of(self._error)
            return done

    def is_playing(self) -> bool:
        with self._changed:
            playing = False
            if self._remote:
                with contextlib.suppress(DeadObjectError):
                    playing = self._remote.is_playing()
            if self._state is PlayerState.STARTED and not playing:
                self._enter(PlayerState.PAUSED)
            return playing

    def get_current_position(self) -> int:
        """In milliseconds. During a seek it is the target."""
        with self._calling("get the position", *PlayerState) as remote:
            waiting = None if self._seek_wanted == self._seek_sent else self._seek_wanted
            return remote.get_current_position() if waiting is None else waiting

    def get_duration(self) -> int:
        """In milliseconds; 0 if a stream does not tell it."""
        with self._calling("get the duration", *_READY, PlayerState.STOPPED) as remote:
            return remote.get_duration()

    def get_video_width(self) -> int:
        with self._calling("get the video size", *PlayerState):
            return self._video_size[0]

    def get_video_height(self) -> int:
        with self._calling("get the video size", *PlayerState):
            return self._video_size[1]

    def set_audio_stream_type(self, stream: int) -> None:
        """Choose the StreamType whose volume applies. It takes effect at the next prepare."""
        with self._changed:
            if stream != self._stream_type:
                self._require("set the stream type", *set(PlayerState).difference(_READY))
                self._stream_type = checked_stream(stream, or_default=True)

    def set_looping(self, looping: bool) -> None:
        with self._changed:
            self._looping = looping
            if self._remote:
                with contextlib.suppress(DeadObjectError):
                    self._remote.set_looping(looping)

    def is_looping(self) -> bool:
        return self._looping

    def set_volume(self, left: float, right: float | None = None) -> None:
        """Linear, with 1 for full. One number sets both sides."""
        with self._changed:
            self._volume = (checked_volume(left), checked_volume(left if right is None else right))
            if self._remote:
                with contextlib.suppress(DeadObjectError):
                    self._remote.set_volume(*self._volume)

    def _enter(self, state: PlayerState) -> None:
        self._state = state
        self._changed.notify_all()

    def _fail(self, error: MediaError) -> None:
        self._error = self._error or error
        self._seek_sent = self._seek_wanted = None
        self._enter(PlayerState.ERROR)

    @contextlib.contextmanager
    def _calling(
        self, action: str, *states: PlayerState, fatal: bool = False
    ) -> Iterator[IMediaPlayer]:
        """Lock, check the state and give the remote player. A `fatal` failure means ERROR."""
        with self._changed:
            self._require(action, *states)
            if self._remote is None:
                raise wrong_state(action, self._state.name)
            try:
                yield self._remote
            except DeadObjectError:
                self._fail(server_died())
                raise server_died() from None
            except MediaError as error:
                if fatal:
                    self._fail(copy_of(error))
                raise

    def _on_event(self, events: _Events, msg: int, ext1: int, ext2: int, reason: str) -> None:
        with self._changed:
            if events is not self._events or self._remote is None:
                return
            announce = True
            match msg:
                case PlayerEvent.PREPARED if self._state is PlayerState.PREPARING:
                    self._enter(PlayerState.PREPARED)
                case PlayerEvent.PLAYBACK_COMPLETE:
                    self._on_complete(self._remote)
                case PlayerEvent.SEEK_COMPLETE:
                    announce = self._on_seek_complete(self._remote)
                case PlayerEvent.SET_VIDEO_SIZE:
                    self._video_size = (ext1, ext2)
                case PlayerEvent.INFO if reason:
                    warn_about(self._name, reason)
                case PlayerEvent.ERROR if ext1 == PlayerError.SERVER_DIED:
                    self._fail(server_died())
                case PlayerEvent.ERROR:
                    announce = not (
                        self._prepare_is_waiting and self._state is PlayerState.PREPARING
                    )
                    status = ext2 or StatusCode.UNKNOWN_ERROR
                    self._fail(named_error(self._name, status, reason or f"media error {ext1}"))
            if announce:
                self._listener_queue.post(self._listener, msg, ext1, ext2)

    def _on_complete(self, remote: IMediaPlayer) -> None:
        # The event may have crossed with a stop or a new start, so the server has the last word.
        if self._state in (PlayerState.STARTED, PlayerState.PAUSED):
            with contextlib.suppress(BinderError):
                if not remote.is_playing():
                    self._enter(PlayerState.PLAYBACK_COMPLETE)

    def _on_seek_complete(self, remote: IMediaPlayer) -> bool:
        """Send the target that has been waiting, if any. Return whether the seeking is over."""
        if self._seek_wanted is not None and self._seek_wanted != self._seek_sent:
            with contextlib.suppress(BinderError):
                remote.seek_to(self._seek_wanted)
                self._seek_sent = self._seek_wanted
                return False
        self._seek_sent = self._seek_wanted = None
        return True
