"""`mediactl play` and `mediactl volume`."""

import argparse
import json
import os

from libbinder._internal.commands import CommandError
from libbinder._internal.support import printable
from mediaserver import AudioSystem, MediaError, MediaPlayer, StreamType
from mediaserver.mediactl._io import progress_bar, source_of


def play(options: argparse.Namespace) -> None:
    with MediaPlayer(wait=options.wait) as player:
        player.set_data_source(source_of(options))
        player.set_audio_stream_type(StreamType[(options.stream or "music").upper()])
        player.set_volume(options.volume)
        player.set_looping(options.loop)
        player.prepare()
        if options.start:
            player.seek_to(round(options.start * 1000))
        player.start()  # First, as the duration may take a moment to find.
        try:
            _show_progress(player, printable(os.path.basename(options.source)))
        except MediaError as error:
            raise player.error or error from None


def _show_progress(player: MediaPlayer, label: str) -> None:
    with progress_bar(label, player.get_duration) as show:
        while not player.wait_for_completion(0.1):
            show(player.get_current_position())
        show(player.get_duration() or player.get_current_position())


def volume(options: argparse.Namespace) -> None:
    audio = AudioSystem(wait=options.wait)
    if options.stream:
        _change_stream(audio, StreamType[options.stream.upper()], options)
    else:
        _change_master(audio, options)
    master = {"volume": round(audio.get_master_volume(), 6), "muted": audio.get_master_mute()}
    streams = {
        stream.name.lower(): {
            "volume": round(audio.get_stream_volume(stream), 6),
            "muted": audio.get_stream_mute(stream),
            "index": audio.get_stream_volume_index(stream),
        }
        for stream in StreamType
        if stream >= 0
    }
    if options.json:
        print(json.dumps({"master": master, "streams": streams}, indent=2))
        return
    for name, level in {"master": master, **streams}.items():
        index = f"  index {level['index']}" if "index" in level else ""
        print(f"{name:<17}{level['volume']:.3f}{index}{'  muted' if level['muted'] else ''}")


def _change_master(audio: AudioSystem, options: argparse.Namespace) -> None:
    if options.index is not None:
        raise CommandError("--index needs --stream: the master has no index")
    if options.level is not None:
        audio.set_master_volume(options.level)
    if options.mute is not None:
        audio.set_master_mute(options.mute)


def _change_stream(audio: AudioSystem, stream: StreamType, options: argparse.Namespace) -> None:
    if options.index is not None:
        audio.set_stream_volume_index(stream, options.index)
    if options.level is not None:
        audio.set_stream_volume(stream, options.level)
    if options.mute is not None:
        audio.set_stream_mute(stream, options.mute)
