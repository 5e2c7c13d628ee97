"""XML within the limits, and with no entities."""

import io
import re
from itertools import islice
from xml.etree.ElementTree import Element, ParseError
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from edgerun.errors import InputError
from edgerun.inputs.topologies.raw import Text
from edgerun.model.records import limits


def parse_xml(text: Text) -> Element:
    path, content = text.path, text.content.lstrip()
    depth, too_many = 0, content.count("<") > limits.VALUES
    try:
        for count, (event, element) in enumerate(iterparse(io.StringIO(content), ("start", "end"))):
            depth += 1 if event == "start" else -1
            if too_many or depth > limits.NESTING or count > limits.VALUES:
                limit = f"{limits.NESTING} levels of nesting, and {limits.VALUES // 2:,} elements"
                raise InputError(f"{path}: too deep or too large; the limit is {limit}")
            root: Element = element
    except DefusedXmlException as error:
        raise InputError(f"{path}: XML entities are not allowed; write their text in place") from error
    except ParseError as error:
        problem = ErrorString(error.code)
        raise InputError(f"{path}, line {error.position[0]}: not valid XML, or cut off: {problem}") from error
    return root


def element_error(text: Text, tag: str, index: int, message: str) -> InputError:
    start = next(islice(re.finditer(rf"<(\w+:)?{tag}[\s/>]", text.content), index, None), None)
    return (
        text.error(text.content.count("\n", 0, start.start()) + 1, message)
        if start
        else InputError(message, str(text.path))
    )
