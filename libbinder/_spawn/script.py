"""Which statements of the main script a child runs, so as to have its classes.

The child never enters a statement that led to a `spawn`, so there is no `finally` to run twice and
no event loop to get out of. It runs all that stands before the first such statement, with the
`__main__` guard false. From there on it runs only definitions, and what they need.
"""

from __future__ import annotations

import ast
import linecache
import re
import sys
import threading
from collections.abc import Iterable, Iterator
from types import CodeType

from libbinder._spawn.command import inline_program

_DEFINITIONS = ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef
_IMPORTS = ast.Import, ast.ImportFrom
_ASSIGNMENTS = ast.Assign, ast.AnnAssign, ast.AugAssign, getattr(ast, "TypeAlias", ast.Assign)
_NOT_MAIN = "not the main process"

# The script's top-level lines that have led to a spawn.
_spawning_lines: set[int] = set()


def note_spawn() -> int:
    """The line that the script has reached, which is past its end if it has finished."""
    namespace, line = vars(sys.modules["__main__"]), sys.maxsize
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    while frame is not None:
        code = frame.f_code
        is_typed_in = code.co_filename.startswith(("<stdin", "<python-input"))  # After python -i.
        if frame.f_globals is namespace and code.co_name == "<module>" and not is_typed_in:
            line = frame.f_lineno or line
        frame = frame.f_back
    _spawning_lines.add(line)
    return line


def file_name() -> str | None:
    main = sys.modules["__main__"]
    # Python deletes __file__ when the script has run, though its threads may go on.
    return getattr(main, "__file__", None) or getattr(main.__loader__, "path", None)


def steps(reached: int, wanted: set[str]) -> tuple[list[CodeType], set[str]]:
    """The script's beginning and then each later definition, and the names that they all bind."""
    file = file_name()
    namespace = vars(sys.modules["__main__"])
    source = "".join(linecache.getlines(file, namespace)) if file else inline_program()
    tree = ast.parse(source, file or "<string>")
    _falsify_guards(tree)
    body = [statement for statement in tree.body if statement.lineno <= reached]
    first = next((n for n, statement in enumerate(body) if _spawns(statement)), len(body))
    beginning = body[:first]
    later = _needed(list(_definitions(body[first:], reached)), wanted, beginning)
    futures = [each for each in beginning if getattr(each, "module", None) == "__future__"]
    codes = [
        compile(ast.Module(statements, []), file or "<string>", "exec", dont_inherit=True)
        for statements in [beginning, *([*futures, each] for each in later)]
    ]
    return codes, _bound(beginning + later)


def _falsify_guards(tree: ast.Module) -> None:
    """`__name__` itself stays, because classes take their module's name from it."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and "__name__" in _used([node]):
            for part in ast.walk(node):
                if isinstance(part, ast.Constant) and part.value == "__main__":
                    part.value = _NOT_MAIN


def _spawns(statement: ast.stmt) -> bool:
    end = statement.end_lineno or statement.lineno
    return any(statement.lineno <= line <= end for line in tuple(_spawning_lines))


def _definitions(body: list[ast.stmt], reached: int, guarded: bool = False) -> Iterator[ast.stmt]:
    for statement in body:
        if statement.lineno > reached:
            return
        # On one line, as after -c, imports may stand beside the spawn.
        if isinstance(statement, _IMPORTS):
            yield statement
        elif not _spawns(statement):
            if _only_defines(statement, guarded):
                yield statement
        elif not isinstance(statement, _DEFINITIONS):
            is_guard = isinstance(statement, ast.If) and "__name__" in _used([statement.test])
            for block in _blocks(statement):
                # The body of a `with` or a `try` has run. Of branches, we know only the spawn's.
                is_branch = isinstance(statement, ast.If | ast.Match) or block is not _body(
                    statement
                )
                if not is_branch or any(map(_spawns, block)):
                    yield from _definitions(block, reached, guarded or is_guard)


def _only_defines(statement: ast.stmt, guarded: bool) -> bool:
    if isinstance(statement, ast.If | ast.Try):
        return all(_only_defines(each, guarded) for block in _blocks(statement) for each in block)
    if isinstance(statement, _ASSIGNMENTS):
        return not guarded
    return isinstance(statement, (*_DEFINITIONS, *_IMPORTS, ast.Pass))


def _body(node: ast.AST) -> list[ast.stmt]:
    return getattr(node, "body", [])


def _blocks(statement: ast.stmt) -> list[list[ast.stmt]]:
    clauses = [*getattr(statement, "handlers", ()), *getattr(statement, "cases", ())]
    others = [getattr(statement, name, []) for name in ("orelse", "finalbody")]
    return [_body(statement), *map(_body, clauses), *others]


def _needed(later: list[ast.stmt], wanted: set[str], beginning: list[ast.stmt]) -> list[ast.stmt]:
    """Classes and functions, and the imports and assignments whose names those use."""
    if not later:
        return []
    definitions = [
        node
        for each in beginning + later
        for node in ast.walk(each)
        if isinstance(node, _DEFINITIONS)
    ]
    names = {"*"} | wanted | _used(definitions) | {each.name for each in definitions}
    kept = []
    for statement in reversed(later):
        if _bound([statement]) & names:
            kept.append(statement)
            names |= _used([statement])
    return kept[::-1]


def _used(nodes: Iterable[ast.AST]) -> set[str]:
    names = set()
    for node in (node for each in nodes for node in ast.walk(each)):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            names.add(node.id)
        for hint in getattr(node, "annotation", None), getattr(node, "returns", None):
            names.update(re.findall(r"\w+", ast.unparse(hint)) if hint else ())  # Even in quotes.
    return names


def _bound(statements: Iterable[ast.stmt]) -> set[str]:
    names = set()
    for node in (node for each in statements for node in ast.walk(each)):
        if isinstance(node, _DEFINITIONS):
            names.add(node.name)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name.partition(".")[0])
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            while isinstance(node, ast.Attribute | ast.Subscript):
                node = node.value  # `table[key] = value` is a part of making `table`.
            names.add(getattr(node, "id", ""))
    return names
