"""A thermostat that implements com/example/thermo/IThermostat.aidl. See docs/android/aidl.md."""

import contextlib

from com.example.thermo.IListener import IListener
from com.example.thermo.IThermostat import IThermostat
from com.example.thermo.Reading import Reading

import libbinder


class Thermostat(IThermostat):
    def __init__(self) -> None:
        self._reading = Reading()
        self._targets: list[float] = []
        self._listeners: list[IListener] = []

    def setTarget(self, degrees: float) -> None:
        if degrees > self.MAX_DEGREES:
            raise libbinder.ServiceSpecificError(self.ERROR_TOO_HOT, f"{degrees} is too hot")
        room = self._reading.degrees
        mode = Reading.Mode.HEATING if degrees > room else Reading.Mode.IDLE
        self._reading = Reading(room, degrees, mode)
        self._targets.insert(0, degrees)
        for listener in self._listeners:
            with contextlib.suppress(libbinder.DeadObjectError):
                listener.onChange(self._reading)

    def read(self) -> Reading:
        return self._reading

    def history(self, targets: list[float]) -> int:
        latest = self._targets[: len(targets)]
        targets[: len(latest)] = latest
        return len(latest)

    def watch(self, listener: IListener) -> None:
        self._listeners.append(listener)


libbinder.add_service("thermostat", Thermostat())
libbinder.serve()
