"""The sample in language/ uses all of AIDL.

format1/ holds its modules as users have them on disk. Never generate those again: every release
must run them as they are. A new format gets a folder of its own.
"""

import shutil

import pytest

import libbinder
from libbinder._aidl.python.module import FORMAT, Stamp
from libbinder._typed.model.declare import declaration_of
from tests.aidl.support import HERE, LANGUAGE, assert_ruff_passes, mypy_errors, recorded

STAMP = Stamp(2, "5f1c")
STORED = [f"format{number}" for number in range(1, FORMAT + 1)]
EMPTY_HOLDER = "01000000 00000000 00000000"
BOOK = f"""01000000 4c000000  01000000 41000000  11000000 00000000  04000000 00000000
    02000000 02000000 01000000 02000000 02000000 03000000 04000000  01000000  00000000
    {EMPTY_HOLDER}"""


@pytest.fixture(params=["fresh", *STORED])
def sample(request, workspace):
    if request.param == "fresh":
        workspace.compile(LANGUAGE, stamp=STAMP)
    else:
        shutil.copytree(HERE / request.param, workspace.out, dirs_exist_ok=True)
    return lambda name: workspace.load(f"org.sample.{name}")


def test_constants_and_defaults(sample):
    library, book, genre = sample("ILibrary"), sample("Book")(), sample("Genre")
    assert (library.MAX_LOANS, library.FOREVER, library.NAME) == (6, 2**40, "city library")
    assert (library.LATE_FEE, library.OPEN) == (0.5, True)
    assert (genre.None_, genre.NOVEL, genre.POETRY, genre.VERSE) == (0, 16, 17, 17)
    assert (book.title, book.isbn, book.margins) == ("Untitled", bytes(4), [[1, 2], [3, 4]])
    assert book.genre is genre.POETRY
    assert book.shelvedBy is library.Query.Order.YEAR
    assert book.margins is not sample("Book")().margins
    assert sample("Loan")().days == 7


def test_generics_nested_types_and_keywords(sample):
    library = sample("ILibrary")
    proxy, recorder = recorded(library, f"01000000 5c000000 01000000 {BOOK} 01000000")
    page = proxy.search(library.Query("a"), from_=3)
    assert page == sample("is_.Page")([sample("Book")("A")], more=True)
    assert (recorder.descriptor, recorder.code) == ("org.sample.ILibrary", 1)
    assert recorder.flags == libbinder.FLAG_CLEAR_BUF
    assert recorder.arguments == bytes.fromhex(
        "01000000 10000000 01000000 61000000 01000000  03000000"
    )


def test_out_parameters(sample):
    reply = "09000000  02000000 07080000  02000000 05000000 06000000  01000000 01000000 6e000000"
    proxy, recorder = recorded(sample("ILibrary"), f"{reply} {BOOK}")
    cover, corners, notes, book = bytearray(2), [1, 2], [], sample("Book")()
    assert proxy.scan(cover, corners, notes, book) == 9
    assert recorder.arguments == bytes.fromhex("02000000  02000000 01000000 02000000")
    assert (cover, corners, notes, book.title) == (b"\x07\x08", [5, 6], ["n"], "A")


def test_nullable_arrays_maps_and_unions(sample):
    proxy, recorder = recorded(sample("ILibrary"), "01000000 02000000 01000000 10000000 00000000")
    loan = proxy.lend([None], {"k": sample("Book")("A")})
    assert loan.genres == [sample("Genre").NOVEL]
    assert loan.get_tag() is sample("Loan").Tag.genres
    assert recorder.code == 11
    assert recorder.arguments == bytes.fromhex(
        f"01000000 00000000  01000000 01000000 6b000000 {BOOK}"
    )


def test_untyped_containers(sample):
    proxy, _ = recorded(sample("ILibrary"), "01000000 01000000 2a000000")
    assert proxy.index({"year": 1999}, "Old", None) == [42]


def test_a_parcelable_without_a_body_takes_registered_functions(sample):
    stamp = sample("Stamp")
    libbinder.register_parcelable(stamp, lambda _, parcel: parcel.write_int32(5), lambda _: stamp())
    proxy, recorder = recorded(sample("ILibrary"))
    proxy.import_(sample("Loan").Tag.book, stamp())
    assert recorder.arguments == bytes.fromhex("01000000  01000000 05000000")


def test_descriptor_oneway_version_and_hash(sample):
    library, reader = declaration_of(sample("ILibrary")), declaration_of(sample("IReader"))
    assert (library.version, library.hash, library.vintf) == (2, "5f1c", True)
    assert [method.code for method in library.members if method.oneway] == [10]
    assert (reader.name, reader.members[0].oneway) == ("sample/reader", True)


def test_modules_carry_their_format(workspace):
    workspace.compile(LANGUAGE)
    assert f"\n__aidl_format__ = {FORMAT}\n" in (workspace.out / "org/sample/Book.py").read_text()


def test_modules_use_only_public_names(workspace):
    workspace.compile(LANGUAGE)
    for path in workspace.out.rglob("*.py"):
        assert "libbinder._" not in path.read_text()
        assert "import _" not in path.read_text()


USER = """
import libbinder
from org.sample.Book import Book
from org.sample.ILibrary import ILibrary
from org.sample.Loan import Loan


def title(library: ILibrary) -> str:
    libbinder.as_binder(library).ping_binder()
    library.search(ILibrary.Query(), "3")
    Loan(book=Book(title=5))
    return library.search(ILibrary.Query(), 3).items[0].title
"""


def test_the_output_passes_ruff_and_gives_mypy_real_types(workspace):
    workspace.compile(LANGUAGE, stamp=STAMP)
    assert_ruff_passes(workspace.out)
    (workspace.out / "user.py").write_text(USER)
    places = [line.partition(": error")[0] for line in mypy_errors(workspace.out)]
    assert places == ["user.py:10", "user.py:11"]


def test_a_field_with_no_default_starts_at_zero(workspace):
    zeros = workspace.one(
        """parcelable P {
            enum E { A = 1 } parcelable Q { int n = 3; }
            boolean b; char c; double d; String s; E e; Q q; IBinder binder; @nullable Q none;
            byte[] y; long[] a; List<String> l; Map m; Q[2] qs; byte[2][1] grid; E[1] es;
            byte[] signed = {-1, 1}; List<String> given = {"x"}; int[] empty = {};
        }"""
    )()
    q = type(zeros.q)(3)
    assert list(vars(zeros).values()) == [
        *(False, "\0", 0.0, "", 0, q, None, None),
        *(b"", [], [], {}, [q, q], [b"\0", b"\0"], [0]),
        *(b"\xff\x01", ["x"], []),
    ]
    assert zeros.qs[0] is not zeros.qs[1]
    assert_ruff_passes(workspace.out)


@pytest.mark.parametrize(
    ("declaration", "wire"),
    [
        ("enum T { A = 1 }", "02000000 01010000"),
        ('@Backing(type="int") enum T { A = 1 }', "02000000 01000000 01000000"),
    ],
)
def test_an_enum_is_a_byte_unless_backed_otherwise(workspace, declaration, wire):
    interface = workspace.one(f"interface I {{ {declaration} void f(in T[] values); }}")
    proxy, recorder = recorded(interface)
    proxy.f([interface.T.A] * 2)
    assert recorder.arguments == bytes.fromhex(wire)


def test_the_tag_of_a_fixed_size_union_is_a_byte(workspace):
    interface = workspace.one(
        "interface I { @FixedSize union U { int a; int b; } void f(in U.Tag[] tags); }"
    )
    proxy, recorder = recorded(interface)
    proxy.f([interface.U.Tag.b] * 2)
    assert recorder.arguments == bytes.fromhex("02000000 01010000")


def test_type_arguments_may_close_together(workspace):
    interface = workspace.one(
        "interface I { void f(in Box<Box<List<String>>> box); } parcelable Box<T> { T item; }"
    )
    box = workspace.load("p.Box")
    proxy, recorder = recorded(interface)
    proxy.f(box(box([])))
    assert recorder.arguments == bytes.fromhex("01000000 10000000 01000000 08000000 00000000")


def test_type_arguments_that_change_no_bytes_may_be_left_out(workspace):
    interface = workspace.one(
        """interface I { void f(in Marked marked, in @nullable Future future); }
           parcelable Marked<A, B> { int n = 7; } parcelable Future<T>;"""
    )
    proxy, recorder = recorded(interface)
    proxy.f(workspace.load("p.Marked")(), None)
    assert recorder.arguments == bytes.fromhex("01000000 08000000 07000000 00000000")
    assert mypy_errors(workspace.out) == []


def test_nullable_strings_with_a_default_pass_the_checkers(workspace):
    long = f'"{"a" * 40}"'
    made = workspace.one(
        f"""parcelable P {{
            @nullable String[] row = {{"a"}}; @nullable List<String> list = {{{long}, {long}}};
            @nullable String[1][2] grid = {{{{"a", "b"}}}};
        }}"""
    )()
    assert (made.row, made.list, made.grid) == (["a"], ["a" * 40] * 2, [["a", "b"]])
    assert_ruff_passes(workspace.out)
    assert mypy_errors(workspace.out) == []


def test_an_empty_descriptor_is_the_name(workspace):
    proxy, recorder = recorded(workspace.one('@Descriptor("") interface I { void f(); }'))
    proxy.f()
    assert recorder.descriptor == "p.I"


def test_a_nested_interface_may_have_no_body(workspace):
    outer = workspace.one("parcelable P { interface IToken; @nullable IToken token; }")
    assert declaration_of(outer).members[0].type.parts()[0].name == "p.P.IToken"


def test_the_sdk_s_list_of_framework_types(workspace):
    workspace.compile(
        {
            "framework.aidl": """parcelable android.os.Bundle; interface android.os.IToken;
                parcelable android.app.Task.Info;""",
            "p/I.aidl": """package p; import android.os.Bundle; import android.app.Task.Info;
                interface I { void f(in @nullable Bundle b, in @nullable Info i);
                              android.os.IToken token(); }""",
        }
    )
    proxy, recorder = recorded(workspace.load("p.I"))
    proxy.f(None, None)
    assert recorder.arguments == bytes(8)
    assert declaration_of(workspace.load("android.os.IToken")).name == "android.os.IToken"


def test_unusual_arrays(workspace):
    odd = workspace.one(
        f"""parcelable P<T> {{
            T[] none = {{}}; byte[0][2] rows = {{}}; @nullable FileDescriptor file;
            int{"[1]" * 16} deep; parcelable Huge {{ byte[2147483647] data; }}
        }}"""
    )
    assert (odd().none, odd().rows, str(odd().deep)) == ([], [], "[" * 16 + "0" + "]" * 16)
    assert str(declaration_of(odd).members[2].type) == "FileDescriptor"
    assert not hasattr(odd.Huge, "data"), "made on import"
