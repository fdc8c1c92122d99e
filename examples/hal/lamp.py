"""A fake of the HAL vendor.example.lamp. See docs/android/hal.md."""

from contextlib import suppress

from vendor.example.lamp.ILamp import ILamp

import libbinder

NAME = "vendor.example.lamp.ILamp/default"


class FakeLamp(ILamp):
    def __init__(self) -> None:
        self._level = 0
        self._watchers: list[ILamp.IWatcher] = []

    def setLevel(self, level: int) -> None:
        if level > self.MAX_LEVEL:
            raise libbinder.ServiceSpecificError(self.ERROR_TOO_BRIGHT)
        self._level = level
        for watcher in self._watchers:
            with suppress(libbinder.DeadObjectError):
                watcher.onLevel(level)

    def getLevel(self) -> int:
        return self._level

    def watch(self, watcher: ILamp.IWatcher) -> None:
        self._watchers.append(watcher)


if __name__ == "__main__":
    libbinder.add_service(NAME, FakeLamp())
    libbinder.serve()
