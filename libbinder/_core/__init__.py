"""What a process keeps while it is on a bus: its proxies, its exported objects, its threads.

Three rules hold throughout:

- A finalizer or a signal handler may run between any two statements, and may make calls itself.
  So no lock is held across anything that can run Python code.
- A finalizer only leaves a note for the courier.
- A proxy's BC_ACQUIRE reaches the driver before the BC_FREE_BUFFER of the parcel that it came in,
  and before its own BC_RELEASE.
"""
