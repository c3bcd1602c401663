"""Reading ELAN files, in every version of the schema.

pympi cannot find the times of a reference annotation below a subdivision, and ignores the order of its parts.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import webencodings

from steps_py.libs.importing.annotation import Annotation, Medium, Tier
from utils_py.ali.drafts import MARKS_PROPERTY, marks_in
from utils_py.ali.timed import MAX_SECONDS, Interval
from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import to_number

_UNITS_A_SECOND = {"milliseconds": 1000, "PAL-frames": 25, "NTSC-frames": 30000 / 1001}
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w-]+)""", re.IGNORECASE)


class _Stretch(NamedTuple):
    """The time between two aligned slots, in seconds, and the annotations of one tier that fill it, in order."""

    start: float
    end: float
    annotations: list[Element]


def is_elan(path: Path) -> bool:
    """ELAN's templates end in .etf."""
    return path.suffix.lower() in (".eaf", ".etf")


def read_eaf(path: Path) -> Annotation:
    with _refusing_damage(path):
        document = _parse(path.read_bytes())
        marks = " ".join(each.text or "" for each in document.iterfind(f"HEADER/PROPERTY[@NAME='{MARKS_PROPERTY}']"))
        return Annotation(path, _tiers(document), _links(document), marks=frozenset(marks_in(marks)))


def read_xml(path: Path) -> tuple[list[str], Element]:
    """An ELAN file to write a copy of: the comments before its document, and that with its own comments."""
    with _refusing_damage(path):
        text = _decoded(path.read_bytes())
        parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True, insert_pis=True))
        comments = re.findall("<!--.*?-->", text.partition("<ANNOTATION_DOCUMENT")[0], re.DOTALL)
        return comments, ElementTree.fromstring(text, parser)


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (ElementTree.ParseError, ValueError) as error:
        raise TrisynthError(
            f"{path}: cannot be read ({excerpt(str(error), 160)}). "
            "Expected an ELAN file in UTF-8: open it in ELAN, and save it again."
        ) from None


def _decoded(content: bytes) -> str:
    """A byte-order mark counts for more than the declaration, which editors leave as it is."""
    declared = _DECLARED_ENCODING.match(content)
    encoding = declared and webencodings.lookup(declared[1].decode())
    text, _ = webencodings.decode(content, encoding or webencodings.UTF8, "strict")
    return text.strip().rstrip("\x1a")


def _parse(content: bytes) -> Element:
    document = ElementTree.fromstring(_decoded(content))
    if document.tag != "ANNOTATION_DOCUMENT":
        raise ValueError(f"it starts with {document.tag}")
    return document


def _seconds(element: Element, attribute: str, units_a_second: float = 1000) -> float | None:
    text = element.get(attribute, "").strip()
    if not text:
        return None
    value = to_number(text)
    if value is None or abs(value) > MAX_SECONDS * units_a_second:
        raise ValueError(f"a {attribute} is '{text}', which is no time")
    return value / units_a_second


def _links(document: Element) -> list[Medium]:
    """Each recording under every path that the file gives it. ELAN leaves a % as it is, and others write %20."""
    urls = [
        (medium.get(attribute, ""), _seconds(medium, "TIME_ORIGIN") or 0.0)
        for medium in document.iterfind("HEADER/MEDIA_DESCRIPTOR")
        for attribute in ("MEDIA_URL", "RELATIVE_MEDIA_URL")
    ]
    # The oldest files name their one recording in the header.
    urls = urls or [(header.get("MEDIA_FILE", ""), 0.0) for header in document.iterfind("HEADER")]
    links = [
        Medium(PurePath(spelling), origin)
        for url, origin in urls
        for path in [url.replace("\\", "/")]
        for spelling in (unquote(path, errors="surrogateescape"), path)
    ]
    return [link for link in dict.fromkeys(links) if link.path.name]


def slot_times(document: Element) -> dict[str | None, float]:
    """The seconds of each slot that is aligned."""
    units = next((header.get("TIME_UNITS") for header in document.iterfind("HEADER")), None) or "milliseconds"
    if units not in _UNITS_A_SECOND:
        raise ValueError(f"its TIME_UNITS are '{units}'")
    return {
        slot.get("TIME_SLOT_ID"): seconds
        for slot in document.iterfind("TIME_ORDER/TIME_SLOT")
        if (seconds := _seconds(slot, "TIME_VALUE", _UNITS_A_SECOND[units])) is not None
    }


def _tiers(document: Element) -> list[Tier]:
    elements = document.findall("TIER")
    tier_of = {annotation: tier for tier in elements for annotation in tier.iterfind("ANNOTATION/*")}
    texts = _texts(document)
    children = _children(document)
    times = slot_times(document)

    intervals: dict[Element, list[Interval]] = defaultdict(list)
    timed: set[Element] = set()
    for stretch in (stretch for tier in elements for stretch in _stretches(tier, times)):
        # By tier: what lies below each annotation of the stretch.
        below: dict[Element, dict[Element, list[Element]]] = defaultdict(lambda: defaultdict(list))
        for top in stretch.annotations:
            for annotation in _family(top, children):
                if texts.get(annotation):
                    below[tier_of[annotation]][top].append(annotation)
        for tier, by_top in below.items():
            # A tier that has text for only a part of the stretch does not say where that part lies.
            if len(by_top) == len(stretch.annotations):
                parts = [part for own in by_top.values() for part in own]
                intervals[tier].append(Interval(stretch.start, stretch.end, " ".join(texts[part] for part in parts)))
                timed.update(parts)

    types = {each.get("LINGUISTIC_TYPE_ID"): each.attrib for each in document.iterfind("LINGUISTIC_TYPE")}
    tiers = []
    for tier in elements:
        written = [annotation for annotation in tier.iterfind("ANNOTATION/*") if texts.get(annotation)]
        tier_type = types.get(tier.get("LINGUISTIC_TYPE_REF"), {})
        tiers.append(
            Tier(
                tier.get("TIER_ID", ""),
                sorted(intervals[tier]),
                num_parts=len(timed.intersection(written)),
                untimed={each.get("ANNOTATION_ID", ""): texts[each] for each in written if each not in timed},
                participant=tier.get("PARTICIPANT", "").strip(),
                type_name=tier.get("LINGUISTIC_TYPE_REF", ""),
                parent=tier.get("PARENT_REF", ""),
                is_symbolic_subdivision=tier_type.get("CONSTRAINTS") == "Symbolic_Subdivision",
                has_vocabulary=bool(tier_type.get("CONTROLLED_VOCABULARY_REF")),
            )
        )
    return tiers


def _texts(document: Element) -> dict[Element, str]:
    """The value of each annotation, or if it has none, that of the vocabulary's entry which it refers to."""
    entries = {
        entry.attrib["CVE_ID"]: entry.findtext("CVE_VALUE", "")
        for entry in document.iterfind("CONTROLLED_VOCABULARY/CV_ENTRY_ML[@CVE_ID]")
    }
    return {
        each: (each.findtext("ANNOTATION_VALUE") or entries.get(each.get("CVE_REF", ""), "")).strip()
        for each in document.iterfind("TIER/ANNOTATION/*")
    }


def _stretches(tier: Element, times: dict[str | None, float]) -> Iterator[_Stretch]:
    """Annotations that meet at an unaligned slot share a stretch. Those that reach no aligned slot are in none."""
    annotations = tier.findall("ANNOTATION/ALIGNABLE_ANNOTATION")
    starting_at = {annotation.get("TIME_SLOT_REF1"): annotation for annotation in annotations}
    for first in annotations:
        if (start := times.get(first.get("TIME_SLOT_REF1"))) is None:
            continue
        run = [first]
        while (slot := run[-1].get("TIME_SLOT_REF2")) not in times and slot in starting_at:
            run.append(starting_at.pop(slot))
        if slot in times:
            yield _Stretch(start, times[slot], run)


def _children(document: Element) -> dict[Element, list[Element]]:
    """The reference annotations that refer to each annotation. Those of one tier are in their linked order."""
    named = defaultdict(list)
    for annotation in document.iterfind("TIER/ANNOTATION/*"):
        named[annotation.get("ANNOTATION_ID")].append(annotation)
    children: dict[Element, list[Element]] = defaultdict(list)
    for tier in document.iterfind("TIER"):
        siblings = defaultdict(list)
        for annotation in tier.iterfind("ANNOTATION/REF_ANNOTATION[@ANNOTATION_REF]"):
            siblings[annotation.get("ANNOTATION_REF")].append(annotation)
        for parent, own in siblings.items():
            if len(named[parent]) > 1:
                raise ValueError(f"several annotations have the id {parent}")
            if named[parent]:
                children[named[parent][0]] += _in_linked_order(own)
    return children


def _in_linked_order(siblings: list[Element]) -> list[Element]:
    """Each follows its PREVIOUS_ANNOTATION. Where that is missing, the order of the file holds."""
    by_id = {each.get("ANNOTATION_ID", ""): each for each in siblings}
    followers: dict[Element, list[Element]] = defaultdict(list)
    firsts: list[Element] = []
    for each in siblings:
        previous = by_id.get(each.get("PREVIOUS_ANNOTATION", "?"))
        (firsts if previous is None else followers[previous]).append(each)
    ordered = [each for first in firsts for each in _family(first, followers)]
    if len(ordered) < len(siblings):
        raise ValueError(f"the parts of the annotation {siblings[0].get('ANNOTATION_REF')} follow each other in a ring")
    return ordered


def _family(top: Element, children: dict[Element, list[Element]]) -> Iterator[Element]:
    """An annotation and all below it, each before its children. None has two parents, so this ends."""
    waiting = [top]
    while waiting:
        yield (annotation := waiting.pop())
        waiting += reversed(children.get(annotation, []))
