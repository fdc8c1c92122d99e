from tests.support.waiting import eventually


def ping(service):
    return lambda: service.echo(1)


def bypasses_binderd(bus, call, times=20):
    before = bus.stats()["transactions"]
    for _ in range(times):
        call()
    return bus.stats()["transactions"] == before


def get_a_lane(bus, call, times=200):
    eventually(lambda: bypasses_binderd(bus, call, times), True)
