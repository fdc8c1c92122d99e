"""IMediaPlayer, served by a Playback."""

from libbinder import IBinder, StatusCode
from libbinder._internal.support import printable
from mediaserver._engine.mixer import Mixer
from mediaserver._engine.outputs import OUTPUT_SHAPE
from mediaserver._engine.playback import Playback
from mediaserver._engine.sources.source import Source
from mediaserver._errors import MediaError
from mediaserver._services.sessions import Notifier, Session
from mediaserver.interfaces import BnMediaPlayer, IMediaPlayerClient


class Player(Session, BnMediaPlayer):
    def __init__(
        self, pid: int, client: IMediaPlayerClient | None, source: Source, mixer: Mixer
    ) -> None:
        super().__init__(pid)
        self._mixer = mixer
        self._client = Notifier(self)
        self._playback = Playback(source, mixer, self._client.notify)
        self._client.connect(client)

    def end(self) -> None:
        super().end()
        self._client.connect(None)
        self._playback.close()

    def disconnect(self) -> None:
        self.end()

    def set_video_surface(self, surface: IBinder | None) -> None:
        self._connected()
        raise MediaError(StatusCode.INVALID_OPERATION, "there are no surfaces to show video on")

    def prepare_async(self) -> None:
        self._connected().prepare_async()

    def start(self) -> None:
        self._connected().start()

    def stop(self) -> None:
        self._connected().stop()

    def is_playing(self) -> bool:
        return self._connected().track.playing

    def pause(self) -> None:
        self._connected().pause()

    def seek_to(self, msec: int) -> None:
        self._connected().seek_to(msec)

    def get_current_position(self) -> int:
        return self._connected().position_ms()

    def get_duration(self) -> int:
        return self._connected().duration_ms()

    def reset(self) -> None:
        self._connected().close()

    def set_audio_stream_type(self, stream: int) -> None:
        self._playback.set_stream_type(stream)

    def set_looping(self, looping: bool) -> None:
        self._playback.set_looping(looping)

    def set_volume(self, left: float, right: float) -> None:
        self._playback.set_volume(left, right)

    def describe(self) -> list[str]:
        playback, track = self._playback, self._playback.track
        status = playback.failure.status if playback.failure else 0
        state = "playing" if track.playing else playback.phase.name.lower()
        left, right = track.volume
        return [
            "Client",
            f"  {super().describe()[0]}, status({status:d}), looping({str(track.looping).lower()})",
            f"  source({printable(playback.source.label)}), state({state}),"
            f" position({playback.position_ms()} ms)",
            "AudioOutput",
            f"  stream type({track.stream_type:d}), left - right volume({left:g}, {right:g})",
            f"  msec per frame({1000 / OUTPUT_SHAPE.rate:.6f}),"
            f" latency({self._mixer.output.latency_ms}), buffered frames({track.buffered}),"
            f" underruns({track.underruns})",
        ]

    def _connected(self) -> Playback:
        if self.ended:
            raise MediaError(StatusCode.UNKNOWN_ERROR, "the player was disconnected")
        return self._playback
