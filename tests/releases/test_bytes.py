"""What each release writes in a parcel, as literals."""

import os

import pytest

import libbinder
from libbinder import (
    BBinder,
    BinderError,
    ExceptionCode,
    Int32,
    MemoryBase,
    MemoryHeapBase,
    Parcel,
    ParcelError,
    Status,
)

ALL = ["11", "12", "13", "14", "15-qpr1", "15", "16"]


@libbinder.interface("a.IB")
class IPlain:
    def twice(self, number: Int32) -> Int32: ...
    def same(self, binder: libbinder.IBinder | None = None) -> libbinder.IBinder | None: ...


@libbinder.interface("a.IHal", vintf=True)
class IHal:
    def poke(self) -> None: ...


class Plain(IPlain):
    def twice(self, number):
        return 2 * number

    def same(self, binder):
        return binder


class Recorder(BBinder):
    def on_transact(self, code, data, reply, flags):
        self.request = bytes(data)
        reply.write(bytes(8))


def written(method, *arguments):
    parcel = Parcel()
    method(parcel, *arguments)
    return bytes(parcel).hex(" ", 4)


@pytest.mark.parametrize("android", ALL)
def test_a_token_names_its_side_even_if_its_proxy_is_older_than_the_bus(speak, android):
    recorder = Recorder()
    proxy = libbinder.interface_cast(IPlain, recorder)
    for vendor, partition in (False, "54535953"), (True, "52444e56"), (False, "54535953"):
        speak(android, vendor)
        token = f"00000080 ffffffff {partition} 04000000 61002e00 49004200 00000000"
        assert written(Parcel.write_interface_token, "a.IB") == token
        proxy.twice(7)
        assert recorder.request.hex(" ", 4) == f"{token} 07000000"


@pytest.mark.parametrize(
    ("androids", "null_flags", "null", "system", "vendor", "vintf"),
    [
        (["11"], "13010000", "00000000", "0c000000", "03000000", "3f000000"),
        (["12"], "13010000", "01000000", "0100000c", "01000003", "0100003f"),
        (ALL[2:], "13000000", "00000000", "0c000000", "03000000", "3f000000"),
    ],
)
def test_a_binder_is_followed_by_its_stability(
    speak, androids, null_flags, null, system, vendor, vintf
):
    hal = libbinder.as_binder(IHal())
    for android in androids:
        for is_vendor, own in (False, system), (True, vendor):
            speak(android, is_vendor)
            nothing = f"852a6273 {null_flags} {'00000000 ' * 4}{null}"
            assert written(Parcel.write_strong_binder, None) == nothing
            for binder, word in (None, null), (BBinder(), own), (hal, vintf):
                parcel = Parcel()
                parcel.write_strong_binder(binder)
                assert bytes(parcel)[24:].hex() == word
                parcel.set_data_position(0)
                assert parcel.read_nullable_strong_binder() is binder


def test_generated_code_follows_a_change_of_release(speak):
    stub = libbinder.as_binder(Plain())
    for android, word in ("12", "01000000"), ("16", "00000000"), ("12", "01000000"):
        speak(android)
        request = Parcel()
        request.write_interface_token("a.IB")
        request.write_strong_binder(None)
        assert bytes(stub.transact(2, request))[28:].hex() == word
        described = stub.transact(libbinder.DESCRIBE_TRANSACTION, Parcel()).read_string16()
        assert f'{"0" * 32}{word}"' in described


@pytest.mark.parametrize(
    ("writer", "reader", "advice"),
    [
        ("12", "14", "looks like Android 12, and the bus speaks Android 14 system: .*--android 12"),
        ("16", "12", "looks like Android 11, 13, 14, 15-qpr1, 15 or 16, and the bus speaks"),
    ],
)
@pytest.mark.parametrize("binder", [None, BBinder()])
def test_another_releases_binder_is_refused_with_advice(speak, writer, reader, advice, binder):
    parcel = Parcel()
    speak(writer)
    parcel.write_strong_binder(binder)
    speak(reader)
    parcel.set_data_position(0)
    with pytest.raises(ParcelError, match=advice):
        parcel.read_nullable_strong_binder()


@pytest.mark.parametrize("android", ALL)
def test_a_descriptors_flags(speak, android):
    speak(android)
    flags = "7f010000" if android in ("11", "12", "13") else "00000000"
    with open(os.devnull) as file:
        assert written(Parcel.write_file_descriptor, file).startswith(f"852a6466 {flags}")


@pytest.mark.parametrize("android", ALL)
def test_a_stack_traces_size_is_what_the_releases_cpp_skips(speak, android):
    speak(android)
    status = Status(ExceptionCode.SERVICE_SPECIFIC, "m", 7, "t")
    layout = "f8ffffff 01000000 6d000000 {} 01000000 74000000 07000000"
    parcel = Parcel()
    status.write_to(parcel)
    size = "08000000" if android in ("11", "12", "13") else "0c000000"
    assert bytes(parcel).hex(" ", 4) == layout.format(size)
    for size in "08000000", "0c000000":  # Java writes the second in every release.
        assert Status.read_from(Parcel(bytes.fromhex(layout.format(size)))) == status


@pytest.mark.parametrize("android", ALL)
def test_bytes_after_the_arguments_are_refused_from_android_13(speak, android):
    speak(android)
    request = Parcel()
    request.write_interface_token("a.IB")
    request.write(bytes.fromhex("04000000 09000000"))
    reply = bytes(libbinder.as_binder(Plain()).transact(1, request)).hex(" ", 4)
    assert reply.startswith("00000000 08000000" if android in ("11", "12") else "feffffff")


@pytest.mark.parametrize("android", ALL)
def test_shared_memory_has_64_bit_fields(speak, android):
    speak(android)
    heap = MemoryHeapBase(0x1_0000_2000, read_only=True)
    for binder, start, fields in (
        (heap, 24, "00200000 01000000 00000000 00000000 01000000"),
        (MemoryBase(heap, 0x1_0000_0010, 0x20), 28, "10000000 01000000 20000000 00000000"),
    ):
        request = Parcel()
        request.write_interface_token(binder.descriptor)
        assert bytes(binder.transact(1, request))[start:].hex(" ", 4) == fields


@pytest.mark.parametrize("vendor", [False, True])
def test_the_other_sides_call_is_served_and_logged_once(speak, caplog, vendor):
    request = Parcel()
    speak("14", not vendor)
    request.write_interface_token("a.IB")
    request.write_int32(4)
    speak("13", vendor)
    for _ in range(2):
        assert bytes(libbinder.as_binder(Plain()).transact(1, request))[4] == 8
    likeness, option = ("system", "without") if vendor else ("vendor", "with")
    [line] = caplog.messages
    assert line.startswith(f"pid {os.getpid()}: it looks like a {likeness} build")
    assert f"start the bus {option} --vendor" in line


@pytest.mark.parametrize("header", ["00004000", "00004000 ffffffff"])
def test_a_token_from_before_android_11_is_named_as_such(header):
    request = Parcel(bytes.fromhex(f"{header} 04000000 61002e00 49004200 00000000 04000000"))
    with pytest.raises(BinderError, match=r"before Android 11.*ApiLevel"):
        libbinder.as_binder(Plain()).transact(1, request)
