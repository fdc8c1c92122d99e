"""Calls: who makes them, which way they go, and who serves them. docs/architecture.md has a tour.

Three rules hold throughout:

- A finalizer or a signal handler may run between any two statements, and may make calls itself.
  So no lock is held across anything that can run Python code.
- What a finalizer must do is done in C, where nothing can come in between.
- A proxy's BC_ACQUIRE reaches the driver before the BC_FREE_BUFFER of the parcel that it came in,
  and before its own BC_RELEASE.
"""
