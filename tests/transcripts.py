"""Transcripts and language models as other programs write them, made without any of the code under test."""

import shutil
from pathlib import Path
from xml.sax.saxutils import escape

from tests.helpers import ROOT, rows

PROMPTS = ROOT / "egs/prompts/corpus"
ARPA = """a comment before the data

\\data\\
ngram 1=5
ngram 2=2

\\1-grams:
-99 <s> -0.3
-0.6 </s>
-0.5 a -0.2
-0.7 B
-1.5 <unk>

\\2-grams:
-0.2 <s> a
-0.4 a B

\\end\\
"""


def eaf(tiers, media="a.wav", translated=None):
    """`tiers` has (start, end, text) in seconds by name. `translated` names a child tier of the first."""
    slots = []
    body = []
    for name, spans in tiers.items():
        body.append(f'<TIER LINGUISTIC_TYPE_REF="default-lt" TIER_ID="{name}">')
        for start, end, text in spans:
            slots += [start, end]
            references = f'TIME_SLOT_REF1="ts{len(slots) - 1}" TIME_SLOT_REF2="ts{len(slots)}"'
            body.append(_annotation("ALIGNABLE", f'ANNOTATION_ID="a{len(slots) // 2}" {references}', text))
        body.append("</TIER>")
    for name, texts in (translated or {}).items():
        body.append(f'<TIER LINGUISTIC_TYPE_REF="child" PARENT_REF="{next(iter(tiers))}" TIER_ID="{name}">')
        for number, text in enumerate(texts, 1):
            body.append(_annotation("REF", f'ANNOTATION_ID="a{1000 * len(body)}" ANNOTATION_REF="a{number}"', text))
        body.append("</TIER>")
    times = [f'<TIME_SLOT TIME_SLOT_ID="ts{n}" TIME_VALUE="{round(1000 * time)}"/>' for n, time in enumerate(slots, 1)]
    header = f'<HEADER TIME_UNITS="milliseconds"><MEDIA_DESCRIPTOR MEDIA_URL="file:///C:/field/{media}"/></HEADER>'
    lines = [header, "<TIME_ORDER>", *times, "</TIME_ORDER>", *body]
    opening = ['<?xml version="1.0" encoding="UTF-8"?>', '<ANNOTATION_DOCUMENT FORMAT="3.0" VERSION="3.0">']
    return "\n".join([*opening, *lines, "</ANNOTATION_DOCUMENT>"])


def _annotation(kind, attributes, text):
    value = f"<ANNOTATION_VALUE>{escape(text)}</ANNOTATION_VALUE>"
    return f"<ANNOTATION><{kind}_ANNOTATION {attributes}>{value}</{kind}_ANNOTATION></ANNOTATION>"


def folder_of_prompts(path, count):
    """The first of the shipped prompts, each with a .txt file in sentence case. Returns their words by name."""
    Path(path).mkdir(parents=True)
    texts = {key.removeprefix("allison-"): text for key, text in list(rows(PROMPTS / "text").items())[:count]}
    for name, text in texts.items():
        shutil.copyfile(PROMPTS / f"audio/{name}.opus", Path(path, f"{name}.opus"))
        Path(path, f"{name}.txt").write_text(f"{text.capitalize()}.\n")
    return texts
