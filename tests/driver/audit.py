"""Recounts everything that the driver keeps a running count of. It holds whatever clients do."""

from collections import Counter

from binderd import _driver as rules
from binderd._driver.notices import DeathLink, FreezeWatch
from binderd._driver.state import Transaction
from libbinder._base.protocol import CHAIN_BITS


def audit(driver):
    charged, holds = Counter(), Counter()
    for process in driver.processes:
        for area in filter(None, (process.area, process.overflow)):
            _audit_area(area)
        _audit_refs(process)
        _audit_queues(process)
        _audit_lines(process)
        _audit_lanes(process)
        # Its caller pays for a lane even after it has died.
        charged.update((x.thread.process.account, "lanes") for x in process.lanes_served.values())
        for name, amount in _costs(process).items():
            charged[process.account, name] += amount
        for buffer in process.buffers():
            holds[buffer.target, True] += 1
            if buffer.holdings is not None:
                holds.update(buffer.holdings.nodes)
            if buffer.payer is not None:
                files = len(buffer.holdings.files) if buffer.holdings else 0
                charged[buffer.payer, "queued_bytes"] += buffer.charged
                charged[buffer.payer, "descriptors"] += files
            assert buffer.delivered == (buffer.payer is None)
    for process in driver.processes:
        for node in process.nodes.values():
            _audit_node(node, holds, node is driver.manager)
    _audit_detached(driver)
    bits = Counter(process.id % CHAIN_BITS for process in driver.processes if process.id)
    assert driver.bit_users == [bits[bit] for bit in range(CHAIN_BITS)]
    for (account, name), amount in list(charged.items()):
        charged[account.user, name] += amount
    for account in {account for account, _ in charged} | set(driver.ledger.users.values()):
        for name, used in account.used.items():
            assert used == charged[account, name], f"{account.whose}: {name}"
            assert used <= account.limits[name], f"{account.whose}: {name}"


def close_everything(driver):
    """Once every process has gone, nothing may be left."""
    for process in list(driver.processes):
        rules.close_process(process)
    audit(driver)
    assert driver.manager is None


def _audit_area(area):
    end = 0
    for start, buffer in sorted(area.buffers.items()):
        assert start >= end
        end = start + buffer.size
    assert end <= getattr(area, "extent", end) <= area.size
    shares = Counter()
    for buffer in area.buffers.values():
        if buffer.caller is not None and buffer is not area._alone:
            shares[buffer.caller] += buffer.size
    assert area._bytes_by_caller == shares


def _audit_detached(driver):
    """A thread keeps a detached call only while something can still end it."""
    threads = [thread for process in driver.processes for thread in process.threads]
    held = [work for thread in threads for work in (*thread.todo, *thread.stack)]
    for process in driver.processes:
        held += [*process.waiting_calls(), *process.deferred.values()]
    pending = set()
    for call in held:
        # A call whose thread has gone ends with the one that was made for it.
        while isinstance(call, Transaction) and call not in pending:
            pending.add(call)
            call = call.parent
    for thread in {*threads, *(call.detached_from for call in pending)} - {None}:
        for tag, call in thread.detached.items():
            assert thread.alive and call in pending, "a detached call has leaked"
            assert (call.detached_from, call.tag) == (thread, tag)


def _audit_lanes(process):
    busy = sum(node.oneway_backlog is not None for node in process.nodes.values())
    assert process.oneway_targets == busy
    assert process.door is None or process.door in process.threads
    for lane in process.lanes_served.values():
        assert lane.service is process and (lane in lane.thread.lanes) == lane.thread.alive
    for thread in process.threads:
        for lane in thread.lanes:
            assert lane.thread is thread and lane.service.lanes_served[lane.id] is lane


def _audit_lines(process):
    """A line moves only when its caller's one call in the queue is taken."""
    queued = [work for work in process.todo if isinstance(work, Transaction) and not work.lane]
    senders = Counter(() if process.driver.strict else (call.sender for call in queued))
    assert senders == Counter(process.lines.keys())


def _costs(process):
    queued = [*process.todo, *(work for thread in process.threads for work in thread.todo)]
    links = {ref.death_link for ref in process.refs.values()} - {None}
    links |= {work for work in queued if isinstance(work, DeathLink | FreezeWatch)}
    links |= {ref.freeze_watch for ref in process.refs.values()} - {None}
    links |= {watch for out in process.unacknowledged_freezes.values() for watch in out}
    links |= {link for unheard in process.unacknowledged_deaths.values() for link in unheard}
    return {
        "connections": 1,
        "threads": len(process.threads),
        "nodes": len(process.nodes),
        "handles": len(process.refs),
        "death_links": len(links),
        "deferred_calls": len(process.deferred),
        "area_bytes": (process.area.size if process.area else 0)
        + (process.overflow.extent if process.overflow else 0),
    }


def _audit_refs(process):
    for number, ref in process.refs.items():
        assert ref.handle == number and ref.node.refs[process] is ref
        assert min(ref.strong, ref.weak) >= 0 and ref.strong + ref.weak > 0
        assert ref.node.owner is not process
    assert sorted({*process.refs} - {0} | {*process.free_handles}) == [
        *range(1, process.next_handle)
    ]


def _audit_queues(process):
    """A buffer that has not been delivered must be on its way, or it would never be freed."""
    queued = [*process.todo, *(call for line in process.lines.values() for call in line)]
    for node in process.nodes.values():
        queued += node.oneway_backlog or ()
    for thread in process.threads:
        queued += thread.todo
        queued += [call.outcome for call in thread.stack if call.caller is thread]
    on_their_way = Counter(work.buffer for work in queued if isinstance(work, Transaction))
    assert on_their_way == Counter(buffer for buffer in process.buffers() if not buffer.delivered)


def _audit_node(node, holds, is_manager):
    assert node.strong_refs == sum(ref.strong > 0 for ref in node.refs.values())
    assert node.local_strong == holds[node, True] + node.awaits_acquire_done + is_manager
    assert node.local_weak == holds[node, False] + node.awaits_increfs_done + is_manager
    strong = bool(node.strong_refs or node.local_strong)
    weak = strong or bool(node.refs or node.local_weak)
    if node.queued_on is None:
        assert (node.told_strong, node.told_weak, True) == (strong, weak, weak)
    else:
        assert node in node.queued_on.todo
