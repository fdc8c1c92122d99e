"""Parses the text of one .aidl file into its syntax tree."""

import functools
from importlib import resources
from typing import Any, NamedTuple

from lark import Lark, Transformer, UnexpectedCharacters, UnexpectedToken, v_args

from libbinder._aidl.errors import AidlError, Position, excerpt
from libbinder._aidl.front import literals, syntax_errors
from libbinder._aidl.front.syntax import (
    Annotation,
    Argument,
    Array,
    Chain,
    Constant,
    Declaration,
    Document,
    Enumerator,
    Expression,
    Field,
    Import,
    Kind,
    Literal,
    Method,
    Named,
    Operator,
    Reference,
    Type,
    TypeParameter,
    Unary,
    Value,
)
from libbinder._aidl.front.tokens import MAX_NESTING, Word, too_deep, words

_FOREIGN_DEFINITIONS = ("cpp_header", "ndk_header", "rust_type")
_TYPE_ANNOTATIONS = ("nullable", "utf8InCpp", "utf8")


def parse(text: str, path: str, *, preprocessed: bool = False) -> Document:
    """Raises AidlError, and nothing else, whatever `text` holds."""
    parser: Any = _lark().parse_interactive(text)
    seen: list[Word] = []
    try:
        for word in words(parser.lexer_thread.lex(parser.parser_state), path):
            parser.feed_token(word)
            seen.append(word)
        package, imports, declarations = parser.feed_eof()
    except UnexpectedCharacters as error:
        position = Position(path, error.line, error.column)
        raise syntax_errors.bad_character(error.char, position) from None
    except UnexpectedToken as error:
        raise syntax_errors.bad_token(error.token, parser.accepts(), seen, _lark()) from None
    document = Document(path, package, imports, declarations)
    for outermost in declarations:
        _place(outermost, document, preprocessed)
    return document


@functools.cache
def _lark() -> Lark:
    grammar = (resources.files(__package__) / "grammar.lark").read_text()
    return Lark(
        grammar,
        start="document",
        parser="lalr",
        lexer="basic",
        postlex=_KeepComments(),
        transformer=_Builder(),
    )


class _KeepComments:
    """Without this, lark drops a terminal that no rule names."""

    always_accept = ("COMMENT",)

    def process(self, stream: Any) -> Any:
        return stream


def _place(outermost: Declaration, document: Document, preprocessed: bool) -> None:
    outermost.package = document.package
    if not document.package and (outermost.opaque or preprocessed):
        # The SDK's framework.aidl lists types by their full names, under no package line.
        *parts, last = outermost.name.split(".")
        count = next((i for i, part in enumerate(parts) if part[0].isupper()), len(parts))
        outermost.package = ".".join(parts[:count])
        outermost.name = ".".join([*parts[count:], last])
        _mark_outlines(outermost)
    for declaration in outermost.walk():
        declaration.document = document
        if "." in declaration.name and not declaration.opaque:
            raise AidlError(
                declaration.position,
                f"the name of {excerpt(declaration.name)} has a dot in it",
                "the package goes on a line of its own; or, if it is a list of types, use -p",
            )


def _mark_outlines(declaration: Declaration) -> None:
    """`aidl --preprocess` drops fields and methods, so what it leaves is not an empty type."""
    if declaration.kind is not Kind.ENUM and not (declaration.fields or declaration.methods):
        declaration.opaque = True
        if declaration.kind is Kind.UNION:
            declaration.kind = Kind.PARCELABLE
            del declaration.nested[0]  # Our Tag, made of no fields. The file has the real one.
            declaration.nested_by_name = {inner.name: inner for inner in declaration.nested}
    for inner in declaration.nested:
        _mark_outlines(inner)


class _Name(NamedTuple):
    text: str
    position: Position
    doc: str


class _Prefix(NamedTuple):
    """The annotations before something, and the comment before them."""

    annotations: list[Annotation]
    doc: str


def _annotate(type_: Type, *prefixes: _Prefix) -> list[Annotation]:
    """Hands `type_` the annotations that are about it, and returns the member's own."""
    annotations = [annotation for prefix in prefixes for annotation in prefix.annotations]
    type_.annotations = [found for found in annotations if found.name in _TYPE_ANNOTATIONS]
    return [found for found in annotations if found.name not in _TYPE_ANNOTATIONS]


def _declare(
    prefix: _Prefix, keyword: Word, name: _Name, members: tuple[Named, ...], **details: Any
) -> Declaration:
    doc = prefix.doc or keyword.doc
    kind = Kind(keyword.value)
    declaration = Declaration(name.position, name.text, doc, prefix.annotations, kind, **details)
    _adopt(declaration, members)
    return declaration


def _adopt(declaration: Declaration, members: tuple[Named, ...]) -> None:
    for member in members:
        match member:
            case Declaration():
                member.parent = declaration
                declaration.nested.append(member)
                declaration.nested_by_name.setdefault(member.name, member)
            case Constant():
                member.owner = declaration
                declaration.constants.append(member)
            case Enumerator():
                member.owner = declaration
                member.previous = declaration.enumerators[-1] if declaration.enumerators else None
                declaration.enumerators.append(member)
            case Field():
                declaration.fields.append(member)
            case Method():
                declaration.methods.append(member)


@v_args(inline=True)
class _Builder(Transformer[Word, Any]):
    """A method for each rule of the grammar, called as the parser completes it."""

    def document(
        self, package: _Name | None, *items: Import | Declaration
    ) -> tuple[str, list[Import], list[Declaration]]:
        imports = [item for item in items if isinstance(item, Import)]
        declarations = [item for item in items if isinstance(item, Declaration)]
        return package.text if package else "", imports, declarations

    def package(self, name: _Name) -> _Name:
        return name

    def import_(self, name: _Name) -> Import:
        return Import(name.position, name.text)

    def name(self, *parts: Word) -> _Name:
        if len(parts) > MAX_NESTING:
            raise too_deep(parts[0].position)
        return _Name(".".join(parts), parts[0].position, parts[0].doc)

    def interface(
        self, prefix: _Prefix, oneway: Word | None, keyword: Word, name: _Name, *members: Named
    ) -> Declaration:
        if oneway:
            prefix = _Prefix(prefix.annotations, prefix.doc or oneway.doc)
        return _declare(prefix, keyword, name, members, oneway=bool(oneway))

    def parcelable(
        self,
        prefix: _Prefix,
        keyword: Word,
        name: _Name,
        parameters: list[TypeParameter] | None,
        *members: Named,
    ) -> Declaration:
        return _declare(prefix, keyword, name, members, type_parameters=parameters or [])

    def union(
        self,
        prefix: _Prefix,
        keyword: Word,
        name: _Name,
        parameters: list[TypeParameter] | None,
        *members: Named,
    ) -> Declaration:
        # Every union has a nested enum of its fields, which other files may name.
        fields = [member for member in members if isinstance(member, Field)]
        tags = tuple(Enumerator(field.position, field.name, "", [], None) for field in fields)
        tag = Declaration(name.position, "Tag", "", [], Kind.ENUM, implicit=True)
        _adopt(tag, tags)
        return self.parcelable(prefix, keyword, name, parameters, tag, *members)

    def enum(self, prefix: _Prefix, keyword: Word, name: _Name, *members: Named) -> Declaration:
        return _declare(prefix, keyword, name, members)

    def opaque(
        self,
        prefix: _Prefix,
        keyword: Word,
        name: _Name,
        parameters: list[TypeParameter] | None = None,
        *definitions: Word,
    ) -> Declaration:
        for word in definitions[::2]:
            if word not in _FOREIGN_DEFINITIONS:
                raise AidlError(
                    word.position,
                    f"unexpected {excerpt(word)}",
                    f"expected one of {', '.join(_FOREIGN_DEFINITIONS)}",
                )
        return _declare(prefix, keyword, name, (), opaque=True, type_parameters=parameters or [])

    forward_interface = opaque

    def type_parameters(self, *names: Word) -> list[TypeParameter]:
        return [TypeParameter(name.position, name.value) for name in names]

    def enumerator(self, prefix: _Prefix, name: Word, value: Expression | None) -> Enumerator:
        doc = prefix.doc or name.doc
        return Enumerator(name.position, name.value, doc, prefix.annotations, value)

    def field(
        self, prefix: _Prefix, typed: tuple[Type, str], name: Word, default: Expression | None
    ) -> Field:
        type_, doc = typed
        annotations = _annotate(type_, prefix)
        return Field(name.position, name.value, prefix.doc or doc, annotations, type_, default)

    def constant(
        self,
        prefix: _Prefix,
        keyword: Word,
        infix: _Prefix,
        typed: tuple[Type, str],
        name: Word,
        value: Expression,
    ) -> Constant:
        type_, doc = typed[0], prefix.doc or keyword.doc
        annotations = _annotate(type_, prefix, infix)
        return Constant(name.position, name.value, doc, annotations, type_, value)

    def method(
        self,
        prefix: _Prefix,
        oneway: tuple[Word, _Prefix] | None,
        typed: tuple[Type, str],
        name: Word,
        arguments: list[Argument],
        number: Word | None,
    ) -> Method:
        result, doc = typed
        annotations = _annotate(result, prefix, *(oneway[1:] if oneway else ()))
        doc = prefix.doc or (oneway[0].doc if oneway else doc)
        id_ = _method_id(number) if number else None
        return Method(
            name.position, name.value, doc, annotations, result, arguments, bool(oneway), id_
        )

    def oneway(self, keyword: Word, infix: _Prefix) -> tuple[Word, _Prefix]:
        return keyword, infix

    direction = oneway

    def arguments(self, *arguments: Argument) -> list[Argument]:
        return list(arguments)

    def argument(
        self,
        prefix: _Prefix,
        direction: tuple[Word, _Prefix] | None,
        typed: tuple[Type, str],
        name: Word,
    ) -> Argument:
        type_ = typed[0]
        annotations = _annotate(type_, prefix, *(direction[1:] if direction else ()))
        keyword = direction[0].value if direction else None
        return Argument(name.position, name.value, "", annotations, type_, keyword)

    def type(
        self, name: _Name, arguments: list[Type] | None, *dimensions: Expression | None
    ) -> tuple[Type, str]:
        """The type, and the comment before it, which belongs to the member that it starts."""
        depth = 1 + len(dimensions) + max((inner.depth for inner in arguments or ()), default=0)
        if depth > MAX_NESTING:
            raise too_deep(name.position)
        return Type(name.position, name.text, arguments or [], list(dimensions), depth), name.doc

    def type_arguments(self, *arguments: Type) -> list[Type]:
        return list(arguments)

    def type_argument(self, prefix: _Prefix, typed: tuple[Type, str]) -> Type:
        typed[0].annotations = prefix.annotations
        return typed[0]

    def dimension(self, size: Expression | None) -> Expression | None:
        return size

    def annotations(self, *annotated: tuple[Annotation, str]) -> _Prefix:
        doc = next((doc for _, doc in annotated if doc), "")
        return _Prefix([annotation for annotation, _ in annotated], doc)

    def annotation(
        self, word: Word, *given: tuple[Word, Expression] | Expression
    ) -> tuple[Annotation, str]:
        parameters: dict[str, Expression] = {}
        for item in given:
            name, value = (item[0].value, item[1]) if isinstance(item, tuple) else ("value", item)
            if parameters.setdefault(name, value) is not value:
                raise AidlError(value.position, f"'{name}' is given twice", "remove one of them")
        return Annotation(word.position, word.value[1:], parameters), word.doc

    def parameter(self, name: Word, value: Expression) -> tuple[Word, Expression]:
        return name, value

    def expression(self, first: Expression, *rest: Any) -> Chain:
        return Chain(first.position, first, list(zip(rest[::2], rest[1::2], strict=True)))

    conjunction = bit_or = bit_xor = bit_and = equality = expression
    comparison = shift = sum = product = expression

    def unary(self, *parts: Any) -> Unary:
        return Unary(parts[0].position, list(parts[:-1]), parts[-1])

    def operator(self, *symbols: Word) -> Operator:
        return Operator(symbols[0].position, "".join(symbols))

    def literal(self, word: Word) -> Literal:
        if word.type in ("TRUE", "FALSE"):
            return Literal(word.position, word.value, Value("boolean", word.type == "TRUE"))
        read = {"NUMBER": literals.number, "STRING": literals.string}.get(
            word.type, literals.character
        )
        return Literal(word.position, word.value, read(word.value, word.position))

    def reference(self, name: _Name) -> Reference:
        return Reference(name.position, name.text)

    def array(self, brace: Word, *items: Expression) -> Array:
        return Array(brace.position, list(items))


def _method_id(word: Word) -> int:
    value = literals.number(word.value, word.position).value
    if not isinstance(value, int):
        raise AidlError(word.position, "a method's id is a whole number", "write, say, = 5")
    return value
