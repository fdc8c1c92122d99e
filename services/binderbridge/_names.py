"""The names that a server exports, and how they get to a client's bus."""

from __future__ import annotations

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from weakref import WeakValueDictionary

from binderbridge._link.frames import Kind, Name, ProtocolError
from binderbridge._link.link import Link
from binderbridge._link.objects import FarObject
from binderbridge.limits import over_limit
from libbinder import BinderError, IBinder, IServiceCallback, default_service_manager, timeout
from libbinder._internal.manager import DUMP_FLAG_PRIORITY_ALL, Patterns, check_service_name
from libbinder._internal.relaying import STABILITIES, ExplainedError, is_stand_in, stability_of

logger = logging.getLogger("bridge")

_MANAGER = "manager"
_POLL_SECONDS, _RETRY_SECONDS = 0.25, 1.0
# So that a stuck manager cannot keep us from stopping.
_MANAGERS_SECONDS = 2.0

# For each name, the last object that was announced and that is no stand-in.
_Originals = WeakValueDictionary[str, IBinder]


class Exports(IServiceCallback):
    """Follows the names on our bus that match the patterns."""

    def __init__(self, patterns: Patterns) -> None:
        self._patterns, self._loop = patterns, asyncio.get_running_loop()
        self._plain = {each for each in patterns.included if not {"*", "?"} & set(each)}
        self._names: frozenset[str] = frozenset()
        self._listeners: set[Callable[[str], None]] = set()

    def look(self) -> None:
        """It blocks. A new name can only be found in the list; the manager tells of the rest."""
        manager = default_service_manager()
        is_plain = self._plain.issuperset(self._patterns.included)
        listed = self._plain.union([] if is_plain else manager.list_services()) - {_MANAGER}
        names = set(filter(self._patterns.match, listed))
        for name in names - self._names:
            self._names |= {name}
            try:
                manager.register_for_notifications(name, self)
            except (PermissionError, RuntimeError) as error:
                logger.warning("%s cannot be followed: %s", name, error)
            except BinderError:
                self._names -= {name}
                raise
        for name in self._names - names:
            self._names -= {name}
            with suppress(RuntimeError):
                manager.unregister_for_notifications(name, self)

    async def keep_looking(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            with suppress(BinderError), timeout(_MANAGERS_SECONDS):  # The bus may be restarting.
                await asyncio.to_thread(self.look)

    def on_registration(self, name: str, binder: IBinder) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._tell, name)

    async def announce(self, link: Link) -> None:
        """Tell a client each name's object, now and whenever it changes."""
        changed, news = dict.fromkeys(sorted(self._names)), asyncio.Event()

        originals = _Originals()

        def on_change(name: str) -> None:
            changed[name] = None
            news.set()

        self._listeners.add(on_change)
        try:
            while changed or await news.wait():
                news.clear()
                for name in list(changed):
                    del changed[name]
                    if not await self._announce(link, name, originals):
                        self._loop.call_later(_RETRY_SECONDS, link.wire.post, on_change, name)
        finally:
            self._listeners.remove(on_change)

    def _tell(self, name: str) -> None:
        if name in self._names:
            for listener in self._listeners:
                listener(name)

    async def _announce(self, link: Link, name: str, originals: _Originals) -> bool:
        """False if it is to be tried again."""
        try:
            if (found := await asyncio.to_thread(link.relay.manager().check_service, name)) is None:
                link.wire.send(Name(0, 0, name))
                return True
            # With bridges both ways, what we have exported can come round and take a free name.
            original = originals.get(name)
            has_come_round = is_stand_in(found) and original and original.is_binder_alive()
            if not (has_come_round or isinstance(found, FarObject)):
                [(_, id)] = link.objects.send([found])
                link.wire.send(Name(id, stability_of(found), name))
                if not is_stand_in(found):
                    originals[name] = found
            return not has_come_round
        except ExplainedError as error:
            link.wire.warn(f"{name} is not exported yet: {error}")
            return False
        except BinderError:
            return True  # There is no manager. The next one will tell of the name.


class Imports:
    """Keeps the server's names on our bus, but never in the place of a service of our own."""

    def __init__(self, link: Link, prefix: str, most: int) -> None:
        self._link, self._prefix, self._most = link, prefix, most
        self._wanted: dict[str, FarObject | None] = {}
        self._changed: set[str] = set()
        self._news = asyncio.Event()
        # How many tries in a row have failed.
        self._failures: Counter[str] = Counter()

    def on_name(self, frame: Name) -> None:
        if frame.id and frame.stability not in STABILITIES:
            raise ProtocolError(f"a service has the stability {frame.stability}")
        name, named = self._prefix + frame.name, [(Kind.SENDERS, frame.id)] * bool(frame.id)
        try:
            far = next(iter(self._link.objects.receive(named, frame.stability)), None)
            check_service_name(name)
            if name not in self._wanted and len(self._wanted) >= self._most:
                raise over_limit("objects", self._most)
        except (ValueError, ExplainedError) as error:
            self._link.wire.warn(f"a service is left out: {error}")
            return
        assert far is None or isinstance(far, FarObject)
        self._wanted[name] = far
        self._changed.add(name)
        self._news.set()

    async def keep_registering(self) -> None:
        """A name is free again once a local service of that name, or the manager, has gone."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self._news.wait()
            self._news.clear()
            taken = await asyncio.to_thread(self._taken) if self._wanted else set()
            due, self._changed = self._changed | (self._wanted.keys() - taken), set()
            due.update(name for name, far in self._wanted.items() if far is None or far.is_dead)
            for name in sorted(due):
                await self._settle(name)

    def _taken(self) -> set[str]:
        with suppress(BinderError):  # Then each name is looked up.
            return set(self._link.relay.manager().list_services(DUMP_FLAG_PRIORITY_ALL))
        return set()

    async def _settle(self, name: str) -> None:
        far = self._wanted[name]
        if problem := await asyncio.to_thread(self._register, name, far):
            self._failures[name] += 1
            # Not at once, since the last link's names take a moment to go.
            if self._failures[name] == 1:
                self._changed.add(name)
            elif self._failures[name] == 2:
                self._link.wire.warn(f"{name} is not registered: {problem}")
            return
        del self._failures[name]
        if name not in self._changed and (far is None or far.is_dead):
            del self._wanted[name]

    def _register(self, name: str, far: FarObject | None) -> str | None:
        """It blocks. Gives the reason if it has failed."""
        relay = self._link.relay
        try:
            holder = relay.manager().check_service(name)
            if far is None or far.is_dead:
                if isinstance(holder, FarObject) and not holder.is_dead:
                    with suppress(RuntimeError):  # A name stays while it has clients.
                        relay.manager().try_unregister_service(name, holder)
            elif holder is not None and not isinstance(holder, FarObject):
                return "this bus has a service of that name; see --prefix"
            elif holder is not far:
                relay.offer_service(name, far)
                logger.info("%s is registered", name)
        except BinderError as error:
            return str(error)
        return None
