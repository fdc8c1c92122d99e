"""`@interface`, and the decorators of its methods."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from types import FunctionType
from typing import Any, TypeVar

from libbinder._base.codes import FIRST_CALL_TRANSACTION, LAST_CALL_TRANSACTION
from libbinder._typed import model
from libbinder._typed.model import declare, registry, specials, typemap, values
from libbinder._typed.model.declare import ClassT
from libbinder._typed.model.hints import COROUTINE, annotations_of
from libbinder._typed.model.scope import Resolution, Scope, UndefinedName

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

VERSION_TRANSACTION = LAST_CALL_TRANSACTION
HASH_TRANSACTION = LAST_CALL_TRANSACTION - 1
# AIDL keeps the last hundred codes for methods such as those two.
_LAST_METHOD_CODE = LAST_CALL_TRANSACTION - 100

# Flags of a code object; `inspect` has them too, but is slow to import.
_VARARGS, _VARKEYWORDS = 0x04, 0x08


def interface(
    descriptor: str,
    *,
    oneway: bool = False,
    sensitive: bool = False,
    vintf: bool = False,
    version: int | None = None,
    hash: str | None = None,
    names: registry.Names = None,
) -> Callable[[ClassT], ClassT]:
    """Make a class of annotated methods a Binder interface, named `descriptor` on the wire."""
    registry.require_name(descriptor, "interface")
    if version is not None and not (isinstance(version, int) and 0 <= version < 2**31):
        raise ValueError(f"the version of {descriptor} must be a 32-bit number, not {version!r}")

    def decorate(cls: ClassT) -> ClassT:
        declaration = model.Interface(registry.type_name(cls, descriptor), cls, vintf)
        declaration.oneway, declaration.sensitive = oneway, sensitive
        declaration.version, declaration.hash = version, hash
        bases = (base.name for base in interfaces_of(cls))
        declaration.bases = tuple(name for name in bases if name != descriptor)
        scope = declare.scope_of(cls)
        declaration.load_members = lambda: _methods(declaration, scope, names)
        declare.register(declaration, cls, descriptor, names, scope)
        _declared_with[cls] = names
        return cls

    return decorate


def oneway(method: FunctionT) -> FunctionT:
    """The caller does not wait for this method, and never learns how it went."""
    method._binder_oneway = True  # type: ignore[attr-defined]
    return method


def cancellable(method: FunctionT) -> FunctionT:
    """This handler's calls share its caller's deadline, and it is cancelled if that gives up."""
    method._binder_cancellable = True  # type: ignore[attr-defined]
    return method


def transaction_code(code: int) -> Callable[[FunctionT], FunctionT]:
    """Give a method its code on the wire. AIDL's `= n` is code n + 1."""
    if not isinstance(code, int) or not FIRST_CALL_TRANSACTION <= code <= _LAST_METHOD_CODE:
        raise ValueError(f"a transaction code is from 1 to {_LAST_METHOD_CODE}, not {code!r}")

    def decorate(method: FunctionT) -> FunctionT:
        method._binder_code = int(code)  # type: ignore[attr-defined]
        return method

    return decorate


def interfaces_of(cls: type) -> list[model.Interface]:
    """The typed interfaces that `cls` is or inherits from, the most derived first."""
    found = map(registry.declared.get, cls.__mro__)
    return [each for each in found if isinstance(each, model.Interface) and not each.classic]


_declared_with: dict[type, registry.Names] = {}


def _lineage(cls: type) -> list[type]:
    """Each class after its bases, and bases from left to right."""
    inherited = (ancestor for base in cls.__bases__ for ancestor in _lineage(base))
    return [*dict.fromkeys(inherited), cls]


def _methods(
    declaration: model.Interface, own_scope: Scope, own_names: registry.Names
) -> list[model.Method]:
    cls = own_scope.cls
    # A method that is declared again keeps its place.
    ordinary: dict[str, type] = {}
    special: dict[str, type] = {}
    for owner in _lineage(cls):
        names = own_names if owner is cls else _declared_with.get(owner)
        for attribute, value in vars(owner).items():
            is_private = registry.is_private(attribute, names)
            if isinstance(value, FunctionType) and not is_private:
                ordinary[attribute] = owner
            elif specials.is_dunder(attribute, value) if is_private else type(value) is property:
                special[attribute] = owner
            elif type(value) is cached_property and specials.remote_parts(value.func):  # type: ignore[arg-type]
                declaration.uncarried[attribute] = "a cached_property is not carried; use property"
    methods: dict[int, model.Method] = {}
    resolution = Resolution()

    def new_method(attribute: str, owner: type, function: Any, code: int) -> model.Method:
        label = f"{cls.__qualname__.rpartition('<locals>.')[2]}.{attribute}()"
        code = getattr(function, "_binder_code", code)
        if code in methods:
            raise TypeError(f"{label} has transaction code {code}, as has {methods[code].label}")
        name = registry.aidl_name(attribute, names_of(owner))
        method = model.Method(name, attribute, label, code, [], model.VOID)
        method.function = function
        method.oneway = hasattr(function, "_binder_oneway") or getattr(
            registry.declared.get(owner), "oneway", False
        )
        return method

    def names_of(owner: type) -> registry.Names:
        return own_names if owner is cls else _declared_with.get(owner)

    def read(method: model.Method, owner: type, resolution: Resolution) -> None:
        scope = own_scope if owner is cls else own_scope.of_base(owner)
        _read_signature(method, scope, names_of(owner), resolution)

    code = FIRST_CALL_TRANSACTION - 1
    for attribute, owner in ordinary.items():
        method = new_method(attribute, owner, vars(owner)[attribute], code + 1)
        methods[code := method.code] = method
        read(method, owner, resolution)

    code = max([specials.FIRST_CODE - 1, *methods])
    is_first_try, declaration.was_read = not declaration.was_read, True
    for attribute in [each for each in special if each not in ordinary]:
        owner = special[attribute]
        for accessor, function in specials.remote_parts(vars(owner)[attribute]):
            method = new_method(attribute, owner, function, code + 1)
            code, method.is_special, method.accessor = method.code, True, accessor
            try:
                specials.complete(method, partial(read, method, owner), methods.values())
            except TypeError as error:
                # An interface may have one that only its implementations use.
                if accessor or (is_first_try and isinstance(error, UndefinedName)):
                    with resolution.of(cls.__qualname__):
                        raise
                else:
                    declaration.uncarried[attribute] = str(error)
            else:
                methods[code] = method
    resolution.finish()
    return list(methods.values())


def _read_signature(
    method: model.Method, scope: Scope, names: registry.Names, resolution: Resolution
) -> None:
    function = method.function
    while hasattr(function, "__wrapped__"):
        function = function.__wrapped__
    code, hints = function.__code__, annotations_of(scope.cls, function)
    scope.globals, method.annotations = function.__globals__, hints
    if code.co_flags & (_VARARGS | _VARKEYWORDS):
        raise TypeError(f"{method.label}: *args and **kwargs cannot be sent; use a list or a dict")
    if not code.co_argcount:
        raise TypeError(f"{method.label} has no self")
    method.is_async = bool(code.co_flags & COROUTINE)
    positional = code.co_varnames[1 : code.co_argcount]
    keyword_only = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]
    defaults = dict(zip(reversed(positional), reversed(function.__defaults__ or ()), strict=False))
    defaults |= function.__kwdefaults__ or {}
    for attribute in positional + keyword_only:
        with resolution.of(f"{method.label}, parameter {attribute}"):
            if attribute not in hints:
                raise TypeError("it has no annotation")
            kind, direction = typemap.parameter_type(hints[attribute], scope)
            if direction != "in":
                _check_out_parameter(method, kind)
            name = registry.aidl_name(attribute, names)
            default = defaults.get(attribute, model.NO_DEFAULT)
            method.parameters.append(
                model.Parameter(
                    name, attribute, kind, direction, default, attribute in keyword_only
                )
            )
    with resolution.of(f"{method.label}, result"):
        if "return" not in hints:
            raise TypeError("it has no annotation; write -> None if there is no result")
        method.result = typemap.result_type(hints["return"], scope)
        if method.oneway and method.result is not model.VOID:
            raise TypeError("a oneway method must return None")


def _check_out_parameter(method: model.Method, kind: model.Type) -> None:
    if method.oneway:
        raise TypeError("a oneway method has no reply to carry an out parameter")
    if values.fillable_class(kind) is None:
        raise TypeError(
            "an out parameter is filled in place, so it must be a list, a bytearray, a dict,"
            " a TaggedUnion, a ParcelFileDescriptor or a parcelable that is not frozen"
        )
