"""The parts that a STEP file declares. OpenCASCADE leaves out a damaged one, and says nothing."""

import re
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from hemap_site.cad.formats.contents import not_read

_STRING_OR_COMMENT = re.compile(r"('[^']*')|/\*.*?\*/", re.DOTALL)
_ENTITY = re.compile(r"#(\d+)\s*=\s*(\w*)\s*\(((?:[^';]+|'[^']*')*)(?:;|$)")
_FACES = ("ADVANCED_FACE", "FACE_SURFACE")
_TESSELLATED_FACES = ("TRIANGULATED_FACE", "COMPLEX_TRIANGULATED_FACE")
_PREFIXES = {"MILLI": 1e-3, "CENTI": 0.01, "MICRO": 1e-6, "": 1.0}


class Part(NamedTuple):
    name: str
    faces: int
    instances: int
    is_assembly: bool


class StepOutline:
    """The entities of a file and their references. No geometry is read."""

    def __init__(self, text: str) -> None:
        if "END-ISO-10303-21" not in text[-1000:]:
            raise ValueError("it is cut off")
        if "/*" in text:
            text = _STRING_OR_COMMENT.sub(lambda match: match[1] or "", text)
        self._bodies: dict[str, str] = {}
        self._kinds: dict[str, str] = {}
        self._of_kind: dict[str, list[str]] = defaultdict(list)
        for number, kind, body in (match.groups() for match in _ENTITY.finditer(text)):
            self._bodies[number], self._kinds[number] = body, kind
            self._of_kind[kind].append(number)

    def parts(self) -> list[Part]:
        """Every product. Raises `UnreadableError` for one that refers to what is not there."""
        for number in self._of_kind["DOCUMENT_FILE"]:
            if re.search(r"\.ste?p$", name := self._label(number), re.IGNORECASE):
                raise not_read(name, "is in a file of its own", "Export the assembly as one file.")
        parents, shapes, linked = defaultdict(list), defaultdict(list), defaultdict(list)
        for number in self._of_kind["NEXT_ASSEMBLY_USAGE_OCCURRENCE"]:
            parent, child = self._references(number, self._label(number, 1))[:2]
            parents[child].append(parent)
        for number in self._of_kind["SHAPE_DEFINITION_REPRESENTATION"]:
            definition, shape = self._references(number, f"#{number}")
            shapes[self._references(definition, f"#{definition}")[0]].append(shape)
        for number in self._of_kind["SHAPE_REPRESENTATION_RELATIONSHIP"]:
            first, second = self._references(number, f"#{number}")[:2]
            linked[first].append(second)
            linked[second].append(first)

        @cache
        def instances(product: str) -> int:
            return sum(map(instances, parents.get(product, []))) or 1

        assemblies, parts = {parent for found in parents.values() for parent in found}, []
        for product in dict.fromkeys([*shapes, *parents]):
            if self._kinds[product].startswith("PRODUCT_DEFINITION"):
                name = self._product_name(product)
                own = [*shapes[product], *(s for shape in shapes[product] for s in linked[shape])]
                faces = self._count_faces(own, name)
                parts.append(Part(name, faces, instances(product), product in assemblies))
        return parts

    def metres_per_unit(self) -> float:
        """Of the first context that has a unit of length."""
        contexts = (n for n in self._of_kind[""] if "GLOBAL_UNIT_ASSIGNED" in self._bodies[n])
        units = (unit for n in contexts for unit in self._references(n, f"#{n}"))
        body = next((self._bodies[n] for n in units if "LENGTH_UNIT" in self._bodies[n]), "")
        if named := re.search(r"'(INCH|FOOT)", body.upper()):
            return 0.0254 if named[1] == "INCH" else 0.3048
        metric = re.search(r"SI_UNIT\s*\(\s*(?:\.(\w+)\.)?", body)
        return _PREFIXES.get(metric[1] or "", 1e-3) if metric else 1e-3

    def _count_faces(self, shapes: list[str], part: str) -> int:
        seen, pending = set(shapes), list(shapes)
        while pending:
            number = pending.pop()
            fresh = set(self._references(number, part)) - seen
            # What a mapped item shows is another product's, and is counted there.
            if self._kinds[number] != "MAPPED_ITEM":
                seen |= fresh
                pending += fresh
        kinds = [self._kinds[number] for number in seen]
        # AP242 may give a part both as a solid and as its tessellation, which are the same faces.
        return max(sum(map(kinds.count, form)) for form in (_FACES, _TESSELLATED_FACES))

    def _product_name(self, definition: str) -> str:
        formation = self._references(definition, f"#{definition}")[0]
        product = self._references(formation, f"#{formation}")[0]
        return self._label(product, 1) or self._label(product)

    def _label(self, number: str, index: int = 0) -> str:
        labels = re.findall(r"'((?:[^']|'')*)'", self._bodies[number])
        label = labels[index].strip() if index < len(labels) else ""
        wide = r"\\X2\\((?:[0-9A-F]{4})+)\\X0\\"
        return re.sub(wide, lambda m: bytes.fromhex(m[1]).decode("utf-16-be", "replace"), label)

    def _references(self, number: str, part: str) -> list[str]:
        found = [n for n in re.findall(r"'[^']*'|#(\d+)", self._bodies[number]) if n]
        for missing in (n for n in found if n not in self._bodies):
            raise not_read(part or f"#{number}", f"refers to #{missing}, which is not in the file")
        return found
