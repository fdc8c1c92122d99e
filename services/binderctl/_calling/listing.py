"""An interface as text for people: AIDL's look, with short type names and each method's code."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from binderctl._calling.roles import function_of, stream_item
from binderctl._calling.values import one_line, plain
from libbinder._internal.typed import model

# A peer's streams and functions may be made of each other without end.
_MOST_PARTS = 100
_LONGEST_DEFAULT = 60


def short_name(name: str) -> str:
    return name.rpartition(".")[2]


def spelling(kind: model.Type) -> str:
    budget = iter(range(_MOST_PARTS))

    def words(kinds: Sequence[model.Type]) -> str:
        return ", ".join(str(short(each)) for each in kinds[:_MOST_PARTS])

    def short(kind: model.Type) -> model.Type:
        """A type that prints as wanted. A TypeParameter prints any text."""
        if next(budget, None) is None:
            return model.TypeParameter("...")
        match kind:
            case model.Array(item, length, is_list):
                return model.Array(short(item), length, is_list)
            case model.Map(inner) | model.Nullable(inner):
                return type(kind)(short(inner))
            case model.Variant(options):
                return model.Variant(tuple(map(short, options[:_MOST_PARTS])))
            case model.Converted("Box", model.Row(fields=[(_, inner)])):
                return short(inner)
            case model.Interface() if item_kind := stream_item(kind):
                text = f"Iterator<{short(item_kind)}>"
            case model.Interface() if method := function_of(kind):
                parameters = words([each.type for each in method.parameters])
                text = f"Callable<({parameters}) -> {short(method.result)}>"
            case model.Converted(name) | model.Declaration(name=name) | model.Row(name):
                text = name if isinstance(kind, model.Converted) else short_name(name)
                text += f"<{words(arguments)}>" if (arguments := _arguments(kind)) else ""
            case _:
                return kind
        return model.TypeParameter(text)

    return str(short(kind))


def _arguments(kind: model.Type) -> tuple[model.Type, ...]:
    match kind:
        case model.Converted(wire=model.Map(value)):  # Such as an OrderedDict.
            return model.STRING, value
        case model.Converted(wire=model.Converted("dict") as inner) | (model.Converted() as inner):
            return inner.arguments()
    return () if isinstance(kind, model.Row) else kind.parts()


def signature(method: model.Method) -> str:
    if method.reply is not None:
        reply = f" -> ({_wire_fields(method.reply)})" if method.reply else ""
        return f"{'oneway ' * method.oneway}{method.name}({_wire_fields(method.parameters)}){reply}"
    parameters = ", ".join(map(_parameter, method.parameters))
    return f"{'oneway ' * method.oneway}{spelling(method.result)} {method.name}({parameters})"


def listing(root: model.Interface) -> Iterator[str]:
    """The lines of `root`, then of each type that it leads to."""
    fields = [field for each in root.members for field in (*each.parameters, *(each.reply or ()))]
    enums = {
        each.type.name: each.type
        for each in fields
        if each.wire and isinstance(each.type, model.Enum)
    }
    declarations: list[model.Declaration[Any]] = [root, *enums.values()]
    for declaration in declarations if enums else model.declarations(root):
        if declaration is not root:
            if stream_item(declaration) or function_of(declaration):
                continue  # Its spelling says it all.
            yield ""
        body = [*map(_constant, declaration.constants), *_members(declaration)]
        if not body:
            yield f"{_heading(declaration)};"
            continue
        yield f"{_heading(declaration)} {{"
        yield from (f"    {line}" for line in body)
        yield "}"


def _heading(declaration: model.Declaration[Any]) -> str:
    name = declaration.name
    match declaration:
        case model.Interface(bases=bases, version=version):
            extends = f" extends {', '.join(bases)}" if bases else ""
            return f"{'' if version is None else f'@Version({version}) '}interface {name}{extends}"
        case model.Enum(backing=backing):
            return f"enum {name} : {backing}"
        case model.Record(parameters=[_, *_] as parameters):
            name += f"<{', '.join(parameters)}>"
    return f"{'union' if isinstance(declaration, model.Union) else 'parcelable'} {name}"


def _members(declaration: model.Declaration[Any]) -> Iterator[str]:
    match declaration:
        case model.Interface(classic=True, members=[_, *_] as methods):
            if any(method.reply is None for method in methods):
                yield "// Marshalled by hand: give arguments in the raw form."
            for method in methods:
                text = f"{method.name}(...)" if method.reply is None else signature(method)
                yield f"{text};  // code {method.code}"
        case model.Interface(members=methods):
            yield from (f"{signature(method)};  // code {method.code}" for method in methods)
        case model.Enum(members=members):
            yield from (f"{member.name} = {one_line(member.value)}," for member in members)
        case model.Record(members=fields):
            for field in fields:
                default = _default(field.type, field.default()) if field.default else ""
                yield f"{spelling(field.type)} {field.name}{default};"


def _constant(constant: model.Constant) -> str:
    value = one_line(plain(constant.type, constant.value, repr))
    return f"const {constant.type} {constant.name} = {value};"


def _wire_fields(fields: Iterable[model.Parameter]) -> str:
    return ", ".join(
        f"{each.type.name if isinstance(each.type, model.Enum) else each.wire} {each.name}"
        for each in fields
    )


def _parameter(parameter: model.Parameter) -> str:
    direction = "" if parameter.direction == "in" else f"{parameter.direction} "
    has_default = parameter.default is not model.NO_DEFAULT
    default = _default(parameter.type, parameter.default) if has_default else ""
    return f"{direction}{spelling(parameter.type)} {parameter.name}{default}"


def _default(kind: model.Type, value: object) -> str:
    return f" = {one_line(plain(kind, value, repr), _LONGEST_DEFAULT)}"
