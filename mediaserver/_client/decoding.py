"""Decoding a whole source at once."""

from mediaserver._client.connection import player_service
from mediaserver._client.files import Location, name_of, send_source, warn_about
from mediaserver.interfaces import DecodedAudio


def decode(
    source: Location, offset: int = 0, length: int | None = None, *, wait: float | None = None
) -> DecodedAudio:
    """Have the server decode a whole file or URL to 16-bit PCM, at its own rate and channels."""
    service = player_service(wait)
    sound = send_source(source, offset, length, service.decode_url, service.decode_fd)
    if sound.damage:
        warn_about(name_of(source), sound.damage)
    return sound
