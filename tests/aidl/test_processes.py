"""Generated modules, between real processes."""

import queue
import shutil
import subprocess
import sys

import libbinder
from tests.aidl.support import HERE, LANGUAGE, PROJECT, mypy_errors

EXAMPLE = PROJECT / "examples/aidl"

LIBRARY = """
import sys
sys.path.insert(0, sys.argv[1])

import libbinder
from org.sample.Book import Book
from org.sample.ILibrary import ILibrary
from org.sample.is_.Page import Page
from org.sample.Loan import Loan

class Library(ILibrary):
    def search(self, query, from_):
        return Page([Book(query.text, sequel=Book(str(from_)))], more=True)

    def scan(self, cover, corners, notes, book):
        cover[:] = b"x" * len(cover)
        corners.reverse()
        notes.append("dusty")
        book.title = "Scanned"
        return 1

    def subscribe(self, reader):
        reader.onArrival(self, Book("New"), ILibrary.Query.Order.YEAR)

    def lend(self, books, reserved):
        return Loan(book=books[1])

    def open(self, card):
        return card

libbinder.add_service("library", Library())
libbinder.serve()
"""


def test_fresh_modules_talk_to_a_service_on_stored_ones(clean_bus, workspace, tmp_path):
    clean_bus.spawn([sys.executable, "-B", "-c", LIBRARY, str(HERE / "format1")])
    workspace.compile(LANGUAGE)
    names = ("ILibrary", "IReader", "Book", "Loan")
    ILibrary, IReader, Book, Loan = (workspace.load(f"org.sample.{name}") for name in names)
    library = libbinder.get_service("library", ILibrary, wait=60)

    assert libbinder.get_interface_version(library) == 2
    assert libbinder.get_interface_hash(library) == "5f1c"
    assert library.search(ILibrary.Query("a"), from_=3).items == [Book("a", sequel=Book("3"))]

    cover, corners, notes, book = bytearray(3), [1, 2], [], Book()
    assert library.scan(cover, corners, notes, book) == 1
    assert (cover, corners, notes, book.title) == (b"xxx", [2, 1], ["dusty"], "Scanned")

    book.extension.set_parcelable(ILibrary.Query("held"))
    lent = library.lend([None, book], {})
    assert lent.get_tag() is Loan.Tag.book
    assert lent.book.extension.get_parcelable(ILibrary.Query).text == "held"

    (tmp_path / "card").write_text("member")
    with open(tmp_path / "card") as card, library.open(card) as back, back.open("r") as text:
        assert text.read() == "member"

    arrivals = queue.Queue()

    class Reader(IReader):
        def onArrival(self, library, book, order):
            arrivals.put((library, book.title, order))

    library.subscribe(Reader())
    assert arrivals.get(timeout=30) == (library, "New", ILibrary.Query.Order.YEAR)


def test_the_example(clean_bus, workspace):
    workspace.compile(EXAMPLE)
    for name in ("service.py", "client.py"):
        shutil.copy(EXAMPLE / name, workspace.out)
    assert mypy_errors(workspace.out) == []
    clean_bus.spawn([sys.executable, str(workspace.out / "service.py")])
    clean_bus.wait_for_service("thermostat")
    client = [sys.executable, workspace.out / "client.py"]
    done = subprocess.run(client, env=clean_bus.env, capture_output=True, text=True, timeout=60)
    assert done.stdout.splitlines() == [
        "HEATING to 21.5",
        "refused with code 1",
        "1 of [21.5, 0.0, 0.0]",
    ], done.stderr
