"""What a peer cannot reach or use up. Each test's other client must go on as before."""

import asyncio
import queue
import weakref
from contextlib import contextmanager

import grpc
import pytest

import libbinder
from binderbridge import _rpc as rpc
from binderbridge._link import frames
from binderbridge._link.frames import Call, Cargo, Entry, Kind, Name, Release, Reply, Skip, Want
from libbinder import BinderError, ReceiverFullError, TransactionTooLargeError
from libbinder._core.awaiting import transact_async
from tests.bridge.support import HOST, two_buses
from tests.support.probe import CALL, Probe, Remote, read_value, request
from tests.support.waiting import PATIENCE, eventually, in_thread

SERVICE = """
    class Service(Probe):
        opened = threading.Event()

        def wait(self, _=None):
            self.keep(0)
            self.opened.wait()

        def kept_numbers(self):
            return [number for number, _ in self.kept]

        def open(self):
            self.opened.set()
            self.opened = threading.Event()
            self.drop()

    add_service("far", Service())
    serve()
"""
LIMITS = "objects=20", "calls=6", "bytes=3000000", "threads=2", "links=4"


@pytest.fixture(scope="module")
def bounded(tmp_path_factory):
    with two_buses(tmp_path_factory.mktemp("world")) as world:
        world.peers(world.far).script(SERVICE)
        world.server = world.serve(*(f"--limit={each}" for each in LIMITS))
        for prefix in "greedy.", "other.":
            world.connect(world.server, "--prefix", prefix)
        libbinder.ProcessState.self().start_thread_pool()
        yield world


@pytest.fixture
def other(bounded):
    other = Remote(libbinder.get_service("other.far", wait=PATIENCE))
    yield other
    assert other.echo([ours := Probe(), bytes(1 << 20)]) == [ours, bytes(1 << 20)]


@pytest.fixture
def greedy(other):
    greedy = Remote(libbinder.get_service("greedy.far", wait=PATIENCE))
    yield greedy
    other.open()
    assert greedy.echo(1) == 1


def refused(limit):
    return pytest.raises(BinderError, match=f"at a bridge's limit {limit}=")


def test_the_peers_objects_are_bounded(greedy, other):
    greedy.keep([Probe() for _ in range(20)])
    freed = weakref.ref(extra := Probe())
    with refused("objects"):
        greedy.keep(extra)
    del extra
    other.keep(Probe())
    eventually(freed, None)


def test_the_objects_that_it_holds_are_bounded(greedy, other):
    held = [greedy.make() for _ in range(19)]
    with refused("objects"):
        greedy.make()
    assert other.make()
    held.clear()
    eventually(other.made_and_alive, 0)


def test_calls_are_bounded_and_threads_refuse_none(greedy, other):
    waiting = [in_thread(greedy.wait) for _ in range(6)]
    eventually(other.count, 6)
    with refused("calls"):
        greedy.echo(0)
    other.open()
    assert [each.result(PATIENCE) for each in waiting] == [None] * 6


def test_calls_that_were_given_up_stop_only_those_to_their_own_object(greedy, other):
    async def start_and_give_up():
        calls = [transact_async(greedy.binder, CALL, request("wait")) for _ in range(6)]
        tasks = list(map(asyncio.create_task, calls))
        await asyncio.to_thread(eventually, other.count, 6)
        for task in tasks:
            task.cancel()

    def attempt(binder):
        return Probe().attempt("relay", binder, "echo", 1)

    beside = greedy.make()
    asyncio.run(start_and_give_up())
    eventually(lambda: attempt(beside), 1)
    eventually(lambda: "given up, and are unanswered" in str(attempt(greedy.binder)))
    other.open()
    eventually(lambda: attempt(greedy.binder), 1)


def test_a_oneway_call_waits_for_room_among_the_objects(greedy, other):
    for number in range(25):
        greedy.oneway.keep([number, Probe()])
    greedy.oneway.keep([25, None])
    eventually(other.count, 20)
    other.drop()
    eventually(other.count, 6)
    assert other.kept_numbers() == list(range(20, 26))


def test_bytes_are_bounded_each_way(greedy, other):
    with pytest.raises(TransactionTooLargeError, match=r"^the link is at a bridge's") as error:
        greedy.size_of(bytes(3_000_000))
    assert error.value.size > error.value.limit == 3_000_000
    with pytest.raises(TransactionTooLargeError, match="the call has run, but its reply"):
        greedy.zeros(3_000_000)
    waiting = in_thread(greedy.wait, bytes(2_000_000))
    eventually(other.count, 1)
    with pytest.raises(ReceiverFullError, match="limit bytes="):
        greedy.size_of(bytes(2_000_000))
    assert other.size_of(bytes(2_000_000)) == 2_000_000
    other.open()
    waiting.result(PATIENCE)
    assert greedy.size_of(bytes(2_900_000)) == 2_900_000


def test_oneway_calls_wait_for_room_and_one_that_can_never_fit_is_logged(greedy, other, bounded):
    for n, size in enumerate([2_000_000, 2_000_000, 4_000_000, 0]):
        greedy.oneway.all_of(["size_of", bytes(size)], ["keep", n])
    eventually(other.echo_kept, [0, 1, 3])
    assert any("oneway call was dropped" in log.read_text() for log in bounded.folder.glob("*.log"))


class RawLink:
    """A client that sends whatever it is told to."""

    def __init__(self, channel):
        self.channel, self._out = channel, queue.SimpleQueue()
        self.call = self.open(rpc.LINK, iter(self._out.get, None), rpc.greeting())
        self.frames = (frame for message in self.call for frame in frames.decode(message))

    def open(self, method, messages, metadata):
        start = self.channel.stream_stream(f"/{rpc.SERVICE}/{method}")
        return start(messages, metadata=metadata, timeout=PATIENCE)

    def send(self, *sent):
        self._out.put(
            b"".join(each if type(each) is bytes else frames.encode(each) for each in sent)
        )

    def ending(self):
        with pytest.raises(grpc.RpcError) as error:
            list(self.frames)
        return error.value.details()

    def close(self):
        self._out.put(None)
        self.call.cancel()


@contextmanager
def raw_link(world, name="client", with_certificate=True):
    ca, key, cert = (
        (world.keys / name / f"{each}.pem").read_bytes() for each in ("ca", "key", "cert")
    )
    credentials = grpc.ssl_channel_credentials(ca, *[key, cert] * with_certificate)
    with grpc.secure_channel(f"{HOST}:{world.server.port}", credentials) as channel:
        link = RawLink(channel)
        try:
            yield link
        finally:
            link.close()


def call(target, cargo, id=1, flags=0):
    return Call(id, target, CALL, flags, True, 0, 0.0, cargo)


def cargo_of(*arguments):
    data = bytes(request(*arguments))
    return Cargo(len(data), (), 0, data)


def with_object(kind, id, offset=0):
    return Cargo(28, (Entry(offset, kind, id),), 0, bytes(28))


@pytest.mark.parametrize(
    ("sent", "complaint"),
    [
        ([call(0, Cargo())], "does not hold object 0"),
        ([call(2, Cargo())], "does not hold object 2"),
        ([call(1, with_object(Kind.RECEIVERS, 2))], "does not hold object 2"),
        ([Release(1, 1), call(1, Cargo())], "does not hold object 1"),
        ([Release(1, 2)], "too often"),
        ([call(1, with_object(Kind.SENDERS, 1, offset=8))], "out of place"),
        ([call(1, Cargo(), flags=0x8)], "malformed"),
        ([call(1, Cargo(1 << 20, (), 1))] * 2, "malformed"),
        ([call(1, Cargo(1 << 20, (), n), n, 1) for n in range(1, 70)], "window"),
        ([Reply(1, Cargo())], "not waiting"),
        ([Skip(1)], "no ticket"),
        ([Name(1, 0, "planted")], "only a server"),
        ([Want(1)], "only a server"),
        ([b"\xff"], "no frame"),
        ([b"\0\0"], "cut short"),
    ],
)
def test_a_peer_that_breaks_the_protocol_loses_its_link(bounded, other, sent, complaint):
    held = other.make()  # The other client's second object.
    with raw_link(bounded, HOST) as link:
        assert next(link.frames) == Name(1, 0x0C, "far")
        link.send(*sent)
        assert complaint in link.ending()
    assert other.is_mine(held)


def test_bytes_that_spell_a_handle_are_only_bytes(bounded, other):
    forged = bytes(request("echo", other.binder))
    with raw_link(bounded, HOST) as link:
        next(link.frames)
        link.send(call(1, Cargo(len(forged), (), 0, forged)))
        assert next(link.frames).status == libbinder.StatusCode.BAD_TYPE
        link.send(call(1, cargo_of("echo", 7), id=2))
        assert read_value(libbinder.Parcel(next(link.frames).cargo.contents)) == 7


def test_only_a_links_own_client_may_fetch_its_parcels(bounded, other):
    with raw_link(bounded, HOST) as link, raw_link(bounded) as stranger:
        next(link.frames)
        link.send(call(1, cargo_of("zeros", 500_000)))
        cargo, token = next(link.frames).cargo, dict(link.call.initial_metadata())[rpc.TOKEN]

        def pull(through, token):
            metadata = [(rpc.TOKEN, token), (rpc.TICKET, str(cargo.ticket))]
            return b"".join(through.open(rpc.PULL, iter([]), metadata))

        for through, shown in (stranger, token), (link, "guess"):
            with pytest.raises(grpc.RpcError, match="no such link"):
                pull(through, shown)
        assert len(pull(link, token)) == cargo.size


def test_a_client_with_no_certificate_gets_nothing(bounded, other):
    with raw_link(bounded, with_certificate=False) as link:
        assert link.call.code() == grpc.StatusCode.UNAVAILABLE


def test_links_are_bounded_for_each_certificate(bounded, other):
    log = bounded.server.log
    eventually(lambda: log().count("has connected") - log().count("has left"), 2)
    with raw_link(bounded) as third, raw_link(bounded) as fourth:
        assert next(third.frames) == next(fourth.frames)
        with raw_link(bounded) as fifth, raw_link(bounded, HOST) as another:
            assert "limit links=4" in fifth.ending()
            assert next(another.frames).name == "far"


def test_a_peer_that_does_not_read_loses_its_link(bounded, other):
    with raw_link(bounded, HOST) as link:
        next(link.frames)
        refusals = b"".join(
            frames.encode(call(1, Cargo(1 << 30, (), 1), n)) for n in range(1, 20_001)
        )
        for _ in range(20):
            link.send(refusals)
        bounded.server.wait_for("has left: it does not read")
