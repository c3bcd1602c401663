"""Adding to an ELAN file. Its XML is edited in place, so whatever else it holds is kept."""

from __future__ import annotations

import heapq
import mimetypes
import os
import re
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from datetime import datetime, timezone
from itertools import accumulate, count
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from steps_py.libs.drafting.document import Document
from steps_py.libs.drafting.phrases import UNWRITABLE, Label, Phrase
from steps_py.libs.importing.annotation import Tier
from steps_py.libs.importing.elan import read_xml, slot_times
from steps_py.libs.speech.voices import is_unnamed
from utils_py.ali.drafts import MARKS_PROPERTY, STATUS_TIER, mark_of, marks_in
from utils_py.errors import TrisynthError

_NEW = """<ANNOTATION_DOCUMENT AUTHOR="trisynth" FORMAT="2.8" VERSION="2.8"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
    xsi:noNamespaceSchemaLocation="http://www.mpi.nl/tools/elan/EAFv2.8.xsd">
<HEADER TIME_UNITS="milliseconds"/><TIME_ORDER/></ANNOTATION_DOCUMENT>"""
# The parts of a document, as far as the last that is ever added, in the order of the schema.
_ORDER = ("LICENSE", "HEADER", "TIME_ORDER", "TIER", "LINGUISTIC_TYPE", "LOCALE", "LANGUAGE", "CONSTRAINT")
_PHRASE_TYPE, _PART_TYPE, _STATUS_TYPE = "default-lt", "trisynth-part", "trisynth-status"
_CONSTRAINTS = {_PART_TYPE: "Included_In", _STATUS_TYPE: "Symbolic_Association"}
# ELAN numbers new annotations from this property on.
_LAST_ID = "lastUsedAnnotationId"
# The schema's URLs may have spaces and any letter, and ELAN itself writes those as they are.
_NOT_IN_URL = re.compile(rf"""[%#?\[\]"<>\\^`{{|}}]|{UNWRITABLE.pattern}""")


class Blank(NamedTuple):
    """A segment that lacks its text. `annotations` are those from the top tier down, as far as they exist."""

    start: int
    end: int
    annotations: tuple[Element, ...]


class Eaf(Document):
    def __init__(self, root: Element, transcriptions: Sequence[Tier] = (), comments: Sequence[str] = ()) -> None:
        self.transcriptions = transcriptions
        self._root = root
        self._comments = comments
        self._header = self._part("HEADER")
        self._tiers = {tier.get("TIER_ID", ""): tier for tier in root.iterfind("TIER")}
        self._types = {each.get("LINGUISTIC_TYPE_ID"): each for each in root.iterfind("LINGUISTIC_TYPE")}
        self._times = {slot: round(1000 * seconds) for slot, seconds in slot_times(root).items()}
        self._new_slots: list[Element] = []
        self._tiers_beside: dict[tuple[str, str], Element] = {}
        self._marks: list[str] = []
        ids = [each.get("ANNOTATION_ID") or each.get("TIME_SLOT_ID") or "" for each in root.iter()]
        ids += [each.text or "" for each in self._header.iterfind(f"PROPERTY[@NAME='{_LAST_ID}']")]
        self._numbers = count(1 + max(map(int, re.findall("[0-9]{1,9}", " ".join(ids))), default=0))

    @classmethod
    def new(cls, audio: Path, target: Path) -> Eaf:
        """`target` is where the file is to lie."""
        eaf = cls(ElementTree.fromstring(_NEW))
        eaf._begin(audio, target)
        return eaf

    @classmethod
    def read(cls, path: Path, transcriptions: Sequence[Tier]) -> Eaf:
        comments, root = read_xml(path)
        if any(header.get("TIME_UNITS", "milliseconds") != "milliseconds" for header in root.iterfind("HEADER")):
            raise TrisynthError(f"{path}: counts time in frames of video. Open it in ELAN, and save it again.")
        return cls(root, transcriptions, comments)

    @classmethod
    def like(cls, template: Path, transcriptions: Sequence[Tier], audio: Path, target: Path) -> Eaf:
        """With the tiers, types and vocabularies of another file, and nothing of its recording."""
        _, root = read_xml(template)
        for part in root.findall("HEADER") + root.findall("TIME_ORDER") + root.findall("REF_LINK_SET"):
            root.remove(part)
        for tier in root.iterfind("TIER"):
            del tier[:]
        eaf = cls(root, transcriptions)
        eaf._header.set("TIME_UNITS", "milliseconds")
        eaf._begin(audio, target)
        return eaf

    def tier_names(self) -> Container[str]:
        return self._tiers

    def add_tier(self, name: str, speaker: str) -> None:
        self._new_tier(name, speaker, {"LINGUISTIC_TYPE_REF": self._type(_PHRASE_TYPE)})

    def tiers_with(self, tier: Tier) -> list[str]:
        top = self._lineage(tier.name)[0]
        own = (name for name in self._tiers if self._lineage(name)[0] is top)
        return [name for name in own if self._tiers[name].get("LINGUISTIC_TYPE_REF") not in _CONSTRAINTS]

    def copy_tiers(self, names: Mapping[str, str], speaker: str) -> None:
        for old, new in names.items():
            attributes = {key: value for key, value in self._tiers[old].items() if key != "PARTICIPANT"}
            if "PARENT_REF" in attributes:
                attributes["PARENT_REF"] = names.get(attributes["PARENT_REF"], attributes["PARENT_REF"])
            self._new_tier(new, speaker, attributes)

    def blanks(self, tier: str) -> list[Blank]:
        """The tier's empty annotations, and those above it that have none in it yet."""
        blanks = [Blank(0, 0, ())]
        for depth, level in enumerate(self._lineage(tier)):
            below = _AnnotationsOf(level, self._times)
            blanks = [each for blank in blanks for each in below.inside(blank, depth)]
        return [blank for blank in blanks if len(blank.annotations) <= depth or not _has_text(blank.annotations[-1])]

    def add(self, tier: str, speaker: str, phrase: Phrase, blank: Blank | None = None) -> None:
        """With a `blank`, that is filled."""
        lineage = self._lineage(tier)
        annotations = list(blank.annotations if blank else ())
        for level in lineage[len(annotations) :]:
            annotations.append(self._annotate(level, phrase.label._replace(text=""), annotations))
        value = annotations[-1].find("ANNOTATION_VALUE")
        (SubElement(annotations[-1], "ANNOTATION_VALUE") if value is None else value).text = phrase.label.text

        # Times can only hang under a tier that has times.
        timed = [level for level in lineage if self._is_alignable(level)][-1]
        for kind, labels in phrase.parts.items():
            parts = self._tier_beside(kind, speaker, timed, _PART_TYPE)
            for label in labels:
                self._annotate(parts, label, ())
        if phrase.is_draft:
            self._marks.append(mark := mark_of(phrase.label.text))
            statuses = self._tier_beside(STATUS_TIER, speaker, lineage[-1], _STATUS_TYPE)
            self._annotate(statuses, phrase.label._replace(text=mark), annotations)

    def content(self) -> str:
        order = self._part("TIME_ORDER")
        # A slot without a time stays after the one before it.
        old_times = accumulate((self._times.get(slot.get("TIME_SLOT_ID"), 0) for slot in order), max)
        new = sorted(((int(slot.attrib["TIME_VALUE"]), slot) for slot in self._new_slots), key=lambda pair: pair[0])
        order[:] = [slot for _, slot in heapq.merge(zip(old_times, order, strict=True), new, key=lambda pair: pair[0])]
        self._new_slots = []
        self._property(_LAST_ID).text = str(next(self._numbers))
        if self._marks:
            marks = self._property(MARKS_PROPERTY)
            marks.text = ", ".join(dict.fromkeys(marks_in(marks.text or "") + self._marks))
        ElementTree.indent(self._root, "    ")
        xml = ElementTree.tostring(self._root, "unicode").replace(" />", "/>")
        return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', *self._comments, xml, ""])

    def _begin(self, audio: Path, target: Path) -> None:
        self._root.set("DATE", datetime.now(timezone.utc).astimezone().isoformat(timespec="seconds"))
        # ELAN asks for an absolute URL. Where nothing lies there, it looks beside the file and by the relative one.
        way = _NOT_IN_URL.sub(lambda found: quote(os.fsencode(found[0])), f"./{_way_to(audio, target.parent)}")
        urls = {"MEDIA_URL": f"file:///{quote(os.fsencode(audio.name))}", "RELATIVE_MEDIA_URL": way}
        SubElement(self._header, "MEDIA_DESCRIPTOR", urls, MIME_TYPE=mimetypes.guess_type(audio)[0] or "audio/*")

    def _insert(self, tag: str, attributes: dict[str, str]) -> Element:
        """A new part of the document, after the last of its kind."""
        earlier = _ORDER[: _ORDER.index(tag) + 1]
        place = max((place for place, part in enumerate(self._root, 1) if part.tag in earlier), default=0)
        self._root.insert(place, part := Element(tag, attributes))
        return part

    def _part(self, tag: str) -> Element:
        part = self._root.find(tag)
        return self._insert(tag, {}) if part is None else part

    def _property(self, name: str) -> Element:
        found = self._header.find(f"PROPERTY[@NAME='{name}']")
        return SubElement(self._header, "PROPERTY", NAME=name) if found is None else found

    def _type(self, name: str) -> str:
        """One of ours, which is added if need be."""
        if name not in self._types:
            attributes = {"LINGUISTIC_TYPE_ID": name, "TIME_ALIGNABLE": str(name != _STATUS_TYPE).lower()}
            if constraint := _CONSTRAINTS.get(name):
                attributes["CONSTRAINTS"] = constraint
                if self._root.find(f"CONSTRAINT[@STEREOTYPE='{constraint}']") is None:
                    # Some readers need a description.
                    self._insert("CONSTRAINT", {"STEREOTYPE": constraint, "DESCRIPTION": constraint.replace("_", " ")})
            self._types[name] = self._insert("LINGUISTIC_TYPE", attributes)
        return name

    def _new_tier(self, name: str, speaker: str, attributes: dict[str, str]) -> Element:
        participant = {"PARTICIPANT": speaker} if speaker and not is_unnamed(speaker) else {}
        self._tiers[name] = self._insert("TIER", attributes | participant | {"TIER_ID": name})
        return self._tiers[name]

    def _tier_beside(self, kind: str, speaker: str, parent: Element, type_name: str) -> Element:
        """The tier for one kind of what comes with the phrases. An empty one that a template has serves."""
        key = (kind, parent.attrib["TIER_ID"])
        if key not in self._tiers_beside:
            name = self.name_beside(kind, speaker)
            attributes = {"LINGUISTIC_TYPE_REF": self._type(type_name), "PARENT_REF": key[1]}
            tier = self._tiers.get(name)
            if tier is None or len(tier) or not attributes.items() <= tier.attrib.items():
                tier = self._new_tier(self.free_name(name), parent.get("PARTICIPANT", ""), attributes)
            self._tiers_beside[key] = tier
        return self._tiers_beside[key]

    def _lineage(self, name: str) -> list[Element]:
        """From the top tier down to this one."""
        lineage = [self._tiers[name]]
        while (parent := self._tiers.get(lineage[0].get("PARENT_REF", "\0"))) is not None and parent not in lineage:
            lineage.insert(0, parent)
        return lineage

    def _is_alignable(self, tier: Element) -> bool:
        tier_type = self._types.get(tier.get("LINGUISTIC_TYPE_REF"))
        is_symbolic = tier_type is not None and tier_type.get("CONSTRAINTS", "").startswith("Symbolic")
        return not (is_symbolic and tier.get("PARENT_REF") in self._tiers)

    def _annotate(self, tier: Element, label: Label, above: Sequence[Element]) -> Element:
        """A new annotation. One that has annotations `above` it spans the last of them."""
        attributes = {"ANNOTATION_ID": f"a{next(self._numbers)}"}
        is_alignable = self._is_alignable(tier)
        if is_alignable:
            for name, time in (("TIME_SLOT_REF1", label.start), ("TIME_SLOT_REF2", label.end)):
                attributes[name] = (above[-1].get(name) if above else None) or self._new_slot(time)
        else:
            attributes["ANNOTATION_REF"] = above[-1].get("ANNOTATION_ID", "")
        tag = "ALIGNABLE_ANNOTATION" if is_alignable else "REF_ANNOTATION"
        annotation = SubElement(SubElement(tier, "ANNOTATION"), tag, attributes)
        SubElement(annotation, "ANNOTATION_VALUE").text = label.text
        return annotation

    def _new_slot(self, time: int) -> str:
        name = f"ts{next(self._numbers)}"
        self._times[name] = time
        self._new_slots.append(Element("TIME_SLOT", TIME_SLOT_ID=name, TIME_VALUE=str(time)))
        return name


class _AnnotationsOf:
    """Finds the annotations of one tier that lie below one of its parent's."""

    def __init__(self, tier: Element, times: Mapping[str | None, int]) -> None:
        self._by_parent = defaultdict[str | None, list[Element]](list)
        for each in tier.iterfind("ANNOTATION/REF_ANNOTATION"):
            self._by_parent[each.get("ANNOTATION_REF")].append(each)
        # A slot that is not aligned has the time -1.
        self._timed = [
            (times.get(each.get("TIME_SLOT_REF1"), -1), times.get(each.get("TIME_SLOT_REF2"), -1), each)
            for each in tier.iterfind("ANNOTATION/ALIGNABLE_ANNOTATION")
        ]

    def inside(self, parent: Blank, depth: int) -> Iterator[Blank]:
        """Those that have times of their own or the parent's, or the parent itself if it has none."""
        if len(parent.annotations) < depth:
            yield parent
            return
        referring = self._by_parent[parent.annotations[-1].get("ANNOTATION_ID")] if depth else []
        timed = [each for each in self._timed if not depth or _starts_or_ends_within(parent, *each[:2])]
        if len(referring) == 1:
            yield parent._replace(annotations=(*parent.annotations, *referring))
        elif depth and not (referring or timed):
            yield parent
        yield from (Blank(start, end, (*parent.annotations, each)) for start, end, each in timed if 0 <= start < end)


def _starts_or_ends_within(blank: Blank, start: int, end: int) -> bool:
    return blank.start <= start < blank.end or blank.start < end <= blank.end


def _has_text(annotation: Element) -> bool:
    return bool(annotation.findtext("ANNOTATION_VALUE", "").strip() or annotation.get("CVE_REF"))


def _way_to(audio: Path, start: Path) -> str:
    """A relative path, or the file's name alone if the path would name the home dir or one above the working dir."""
    start = start.resolve()
    if audio.resolve().drive != start.drive:
        return audio.name
    way = Path(os.path.relpath(audio.parent.resolve() / audio.name, start))
    named = {(start / folder).resolve() for folder in way.parents if folder.name not in ("", os.pardir)}
    home = Path.home().resolve()
    return way.as_posix() if named.isdisjoint([home, *home.parents, *Path.cwd().parents]) else audio.name
