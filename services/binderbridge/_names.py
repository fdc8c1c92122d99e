"""The names that a server exports, and how they get to a client's bus."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

from binderbridge._link.frames import Kind, Name, ProtocolError
from binderbridge._link.link import Link
from binderbridge._link.objects import FarObject
from libbinder import BinderError, IBinder, IServiceCallback, default_service_manager
from libbinder._internal.manager import Patterns, check_service_name
from libbinder._internal.relaying import STABILITIES, ExplainedError, stability_of

logger = logging.getLogger("bridge")

_MANAGER = "manager"
_POLL_SECONDS = 0.25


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
            with suppress(BinderError):  # The bus is being restarted.
                await asyncio.to_thread(self.look)

    def on_registration(self, name: str, binder: IBinder) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._tell, name)

    async def announce(self, link: Link) -> None:
        """Tell a client each name's object, now and whenever it changes."""
        changed, news = dict.fromkeys(sorted(self._names)), asyncio.Event()

        def on_change(name: str) -> None:
            changed[name] = None
            news.set()

        self._listeners.add(on_change)
        try:
            while changed or await news.wait():
                news.clear()
                for name in list(changed):
                    del changed[name]
                    await self._announce(link, name)
        finally:
            self._listeners.remove(on_change)

    def _tell(self, name: str) -> None:
        if name in self._names:
            for listener in self._listeners:
                listener(name)

    async def _announce(self, link: Link, name: str) -> None:
        try:
            if (found := await asyncio.to_thread(link.relay.check_service, name)) is None:
                link.wire.send(Name(0, 0, name))
                return
            if not isinstance(found, FarObject):  # It has put the client's own object there.
                [(_, id)] = link.objects.send([found])
                link.wire.send(Name(id, stability_of(found), name))
        except ExplainedError as error:
            link.wire.warn(f"{name} is not exported: {error}")
        except BinderError:
            pass  # There is no manager. The next one will tell of the name.


class Imports:
    """Registers the server's names on our bus, but never in the place of a service of our own."""

    def __init__(self, link: Link, prefix: str, most: int) -> None:
        self._link, self._prefix, self._most = link, prefix, most
        self._waiting: dict[str, FarObject | None] = {}
        self._news = asyncio.Event()
        self._problems: dict[str, str] = {}

    def on_name(self, frame: Name) -> None:
        if len(self._waiting) > self._most or (frame.id and frame.stability not in STABILITIES):
            raise ProtocolError("its names are malformed, or too many")
        name, named = self._prefix + frame.name, [(Kind.SENDERS, frame.id)] * bool(frame.id)
        try:
            far = next(iter(self._link.objects.receive(named, frame.stability)), None)
            check_service_name(name)
        except (ValueError, ExplainedError) as error:
            self._link.wire.warn(f"a service is left out: {error}")
            return
        assert far is None or isinstance(far, FarObject)
        self._waiting[name] = far
        self._news.set()

    async def keep_registering(self) -> None:
        while await self._news.wait():
            self._news.clear()
            for name in list(self._waiting):
                await self._settle(name)
            if self._waiting:
                asyncio.get_running_loop().call_later(_POLL_SECONDS, self._news.set)

    async def _settle(self, name: str) -> None:
        far = self._waiting[name]
        problem = await asyncio.to_thread(self._register, name, far)
        # The second time, since the last link's names take a moment to go.
        if problem and self._problems.get(name) == "":
            self._link.wire.warn(f"{name} is not registered: {problem}")
        if problem:
            self._problems[name] = problem if name in self._problems else ""
        elif self._waiting[name] is far:
            del self._waiting[name]
            self._problems.pop(name, None)

    def _register(self, name: str, far: FarObject | None) -> str | None:
        """It blocks. Gives the reason if it is to be tried again."""
        relay = self._link.relay
        try:
            holder = relay.check_service(name)
            if far is None or far.is_dead:
                if isinstance(holder, FarObject) and not holder.is_dead:
                    with suppress(RuntimeError):  # A name stays while it has clients.
                        relay.remove_service(name, holder)
            elif holder is not None and not isinstance(holder, FarObject):
                return "this bus has a service of that name; see --prefix"
            elif holder is not far:
                relay.add_service(name, far)
                logger.info("%s is registered", name)
        except BinderError as error:
            return str(error)
        return None
