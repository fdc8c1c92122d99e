"""The ways that a program which spawns may be written and run."""

import pytest

from tests.spawn.support import PRELUDE, Home
from tests.support.waiting import PATIENCE

BLOCK = """
with libbinder.spawn(Eval, IEval) as child:
    print(child.eval("type(self).__module__, __package__, sys.argv[1:], sys.flags.optimize"))
"""


@pytest.fixture
def home(module_bus, tmp_path):
    with Home(tmp_path, BINDER_SOCKET=module_bus.socket) as home:
        yield home


@pytest.mark.parametrize(
    ("command", "package"),
    [
        (["-O", "-W", "error", "pkg/mod.py"], None),
        (["-Om", "pkg.mod"], "pkg"),
        (["-X", "dev", "-Oc", PRELUDE + BLOCK], None),
    ],
    ids=["script", "-m", "-c"],
)
def test_each_way_to_run(home, command, package):
    home.write("pkg/mod.py", BLOCK)
    output = home.python(*command, "-c", "--word").finish()
    assert output == [str(("__main__", package, ["-c", "--word"], 1))]


def test_what_a_guard_holds_is_not_run_again(home):
    parent = home.script("""
        if "__main__" == __name__:
            print("once")

        def main():
            with libbinder.spawn(Guarded, IEval) as child:
                print(child.eval(word))

        if __name__ == "__main__":
            word = print("twice") or "'word' in globals()"
            class Guarded(Eval): ...
            main()
    """)
    assert parent.finish() == ["once", "twice", "False"]


def test_what_surrounds_an_unguarded_spawn_is_not_run_again(home):
    parent = home.script("""
        class Async:
            async def eval(self, expression):
                return expression

        async def main():
            try:
                with libbinder.spawn(Async, IEval) as child:
                    print(await libbinder.call_async(child.eval, "answer"))
            finally:
                print("inner")

        try:
            asyncio.run(main())
        finally:
            print("outer")
    """)
    assert parent.finish() == ["answer", "inner", "outer"]


def test_classes_may_follow_the_first_spawn(home):
    parent = home.script("""
        with libbinder.spawn(Eval, IEval) as first:
            result = first.eval("1")
        print("between")
        unused = print("assigned")
        from fractions import Fraction
        TABLE = {}
        TABLE["half"] = Fraction(1, 2)
        DOUBLED = result * 2

        def uses_the_result():
            return DOUBLED

        class Second:
            def eval(self, expression):
                return str(TABLE["half"])

        with libbinder.spawn(Second, IEval) as second:
            class Third(Second): ...
            with libbinder.spawn(Third, IEval) as third:
                print(second.eval(""), third.eval(""))
    """)
    assert parent.finish() == ["between", "assigned", "1/2 1/2"]


def test_a_thread_of_an_unguarded_script_does_not_recurse(home):
    parent = home.script("""
        def work():
            go.wait()
            with libbinder.spawn(Eval, IEval) as child:
                print(child.eval("go.set(), thread.join()"))

        go, thread = threading.Event(), threading.Thread(target=work)
        thread.start()
        go.set() or thread.join()
    """)
    assert parent.finish() == ["(None, None)"]


def test_a_child_spawns_a_class_of_the_script_and_both_end_tidily(home):
    parent = home.script("""
        class Inner(Eval):
            def __init__(self):
                atexit.register(print, "inner ends")

        class Outer:
            def __init__(self):
                atexit.register(print, "outer ends")

            def eval(self, expression):
                with libbinder.spawn(Inner, IEval) as inner:
                    return inner.eval(expression)

        with libbinder.spawn(Outer, IEval) as outer:
            outer.eval("print('unflushed')")
        print("parent ends")
    """)
    assert parent.finish() == ["unflushed", "inner ends", "outer ends", "parent ends"]


def test_a_module_that_spawns_as_it_is_imported_is_an_error(home):
    home.write("eager.py", BLOCK)
    parent = home.python("-c", "import eager")
    assert parent.process.wait(PATIENCE) == 1
    assert "move that call into a function" in parent.log().splitlines()[-1]


def test_a_class_without_a_source_is_refused(home):
    parent = home.python("-")
    parent.process.communicate((PRELUDE + BLOCK).encode(), timeout=PATIENCE)
    assert parent.log().splitlines()[-1].startswith("TypeError: <class '__main__.Eval'> cannot be")


@pytest.mark.parametrize("mode", ["prepend", "importlib"])
def test_a_test_module_may_spawn_its_own_class(home, mode):
    # The standard library has a package of this name too.
    home.write(
        "test/test_user.py",
        """
        def test_it():
            with libbinder.spawn(Eval, IEval) as child:
                assert child.eval("__name__") == __name__
        """,
    )
    output = home.python("-m", "pytest", "-q", "--capture=sys", f"--import-mode={mode}").finish()
    assert "1 passed" in output[-1]
