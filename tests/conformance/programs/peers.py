"""service.c and client.c again, on libbinder. The argument is "serve", "use" or "kill"."""

import os
import sys
import threading

import libbinder
from libbinder import BBinder, BinderError, Parcel, ProcessState, StatusCode

ADD, SHOUT, WHO_CALLS, CALL_BACK, WRITE_TO, READ_FROM, WATCH, REFUSE, DIE = range(1, 10)


def say(line):
    os.write(1, f"{line}\n".encode())  # In one write, as several threads speak.


def parcel_of(*values):
    parcel = Parcel()
    writers = {int: parcel.write_int32, str: parcel.write_string16}
    for value in values:
        writers.get(type(value), parcel.write_strong_binder)(value)
    return parcel


class Demo(BBinder):
    def on_transact(self, code, data, reply, flags):
        if code == ADD:
            reply.write_int32(data.read_int32() + data.read_int32())
        elif code == SHOUT:
            reply.write_string16(data.read_string16().upper())
        elif code == WHO_CALLS:
            reply.write_int32(libbinder.caller().pid)
            reply.write_int32(libbinder.caller().uid)
        elif code == CALL_BACK:
            callback = data.read_strong_binder()
            reply.write_int32(callback.transact(1, parcel_of(data.read_int32())).read_int32() + 1)
        elif code == WRITE_TO:
            os.write(data.read_file_descriptor(), b"from the service")
        elif code == READ_FROM:
            reading, writing = os.pipe()
            os.write(writing, b"in a pipe")
            os.close(writing)
            reply.write_file_descriptor(reading)
        elif code == WATCH:
            self.watched = data.read_strong_binder()
            self.watched.link_to_death(lambda _: say("a client has died"))
        elif code == REFUSE:
            raise BinderError(StatusCode.PERMISSION_DENIED)
        elif code == DIE:
            say("dying")
            os._exit(3)
        else:
            super().on_transact(code, data, reply, flags)


class Twice(BBinder):
    def __init__(self, service):
        super().__init__()
        self.service = service

    def on_transact(self, code, data, reply, flags):
        number = data.read_int32()
        say(f"called back with {number}")
        reply.write_int32(self.service.transact(ADD, parcel_of(number, number)).read_int32())


def status_of(service, code):
    try:
        service.transact(code, Parcel())
    except BinderError as error:
        return int(error.status)
    return 0


def say_file(label, fd):
    with open(fd, closefd=False) as file:
        say(f"{label}: {file.read()}")


def serve(manager):
    manager.add_service("demo", Demo())
    say("ready")
    libbinder.IPCThreadState.self().join_thread_pool()


def use(manager):
    service = manager.check_service("demo")
    callback = Twice(service)
    say(f"an unknown name is {'found' if manager.check_service('nobody') else 'null'}")
    say(f"shouted: {service.transact(SHOUT, parcel_of('hello')).read_string16()}")
    reply = service.transact(WHO_CALLS, Parcel())
    known = (reply.read_int32(), reply.read_int32()) == (os.getpid(), os.geteuid())
    say(f"the service {'knows' if known else 'mistakes'} who calls")
    say(f"after the callback: {service.transact(CALL_BACK, parcel_of(callback, 20)).read_int32()}")

    reading, writing = os.pipe()
    data = Parcel()
    data.write_file_descriptor(writing)
    os.close(writing)
    service.transact(WRITE_TO, data)
    del data
    say_file("our pipe", reading)
    reply = service.transact(READ_FROM, Parcel())
    say_file("its pipe", reply.read_file_descriptor())

    say(f"refused with {status_of(service, REFUSE)}")
    service.transact(WATCH, parcel_of(callback))


def kill(manager):
    service, died = manager.check_service("demo"), threading.Event()
    ProcessState.self().start_thread_pool()
    service.link_to_death(lambda _: died.set())
    say(f"the last call ended with {status_of(service, DIE)}")
    died.wait()
    say("the service has died")


if __name__ == "__main__":
    {"serve": serve, "use": use, "kill": kill}[sys.argv[1]](libbinder.default_service_manager())
