"""Turns up the thermostat of service.py, and hears of the change. See docs/android/aidl.md."""

import queue

from com.example.thermo.IListener import IListener
from com.example.thermo.IThermostat import IThermostat
from com.example.thermo.Reading import Reading

import libbinder

changes: queue.Queue[Reading] = queue.Queue()


class Listener(IListener):
    def onChange(self, reading: Reading) -> None:
        changes.put(reading)


thermostat = libbinder.get_service("thermostat", IThermostat)
thermostat.watch(Listener())
thermostat.setTarget(21.5)
change = changes.get(timeout=10)
print(change.mode.name, "to", change.target)

try:
    thermostat.setTarget(99)
except libbinder.ServiceSpecificError as error:
    print("refused with code", error.code)

targets = [0.0] * 3
print(thermostat.history(targets), "of", targets)
