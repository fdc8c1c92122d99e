"""Bytes as hex, put together without the code that is tested."""

from libbinder import Parcel
from libbinder.android import Bundle

UNSIZED = ("11", "12")


def word(number):
    return number.to_bytes(4, "little", signed=True).hex()


def _string(data, length, end):
    return word(length) + (data + end).ljust(-(-len(data + end) // 4) * 4, b"\0").hex()


def s16(text):
    data = text.encode("utf-16-le")
    return _string(data, len(data) // 2, b"\0\0")


def s8(text):
    return word(-1) if text is None else _string(text.encode(), len(text.encode()), b"\0")


def size_of(text):
    return word(len(bytes.fromhex(text)))


def sized(release, tag, body):
    return word(tag) + ("" if release in UNSIZED else size_of(body)) + body


def bundle_of(release, *entries, has_intent=0):
    body = word(len(entries)) + "".join(s16(key) + value for key, value in entries)
    return size_of(body) + "424e444c" + body + (word(has_intent) if release == "16" else "")


def written(value):
    parcel = Parcel()
    value.write_to_parcel(parcel)
    return bytes(parcel).hex()


def read(text, cls=Bundle):
    parcel = Parcel(bytes.fromhex(text))
    value = cls.read_from_parcel(parcel)
    assert not parcel.data_avail()
    return value


def sent(bundle):
    parcel = Parcel()
    bundle.write_to_parcel(parcel)
    parcel.set_data_position(0)
    return type(bundle).read_from_parcel(parcel)


def same(text):
    return text.replace(" ", "")
