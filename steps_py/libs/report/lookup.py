"""The report's section in which the reader looks up a word or a triphone. lookup.js draws and plays the examples.

The page holds none of them. It names an index among the clips, and the index names the packs.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np

from steps_py.libs.report import html
from steps_py.libs.report.clips import Clips
from steps_py.libs.report.examples import Found, Place, Speech, folded
from steps_py.libs.report.packs import spectral_config, write_packs
from steps_py.libs.report.work import Work
from utils_py.errors import examples, log
from utils_py.feat.frontend import channel_frequencies
from utils_py.io.spreadsheet import read_rows

_MAX_TERMS = 50_000
# The page opens on a word of so many letters, if there is one: a longer one has more to see.
_OPENING_LETTERS = range(6, 11)


def look_up(clips: Clips, asked: Sequence[str], work: Work) -> Iterator[str]:
    """`asked` are terms as the user typed them. They get their examples before any other."""
    if not work.synthetic:
        return
    corpus = next(iter(work.synthetic.values())).source
    kinds = [Speech("Real", corpus.data, corpus.config, corpus.lang, corpus.segmentations)]
    for generator, output in work.synthetic.items():
        title = f"Synthetic: {generator}"
        kinds.append(Speech(title, output.data, output.config, output.source.lang, output.synthetic_segmentations))

    wanted = list(map(folded, asked))
    searches = [speech.search(whole=bool(asked)) for speech in kinds]
    notes = _reasons_not_made(work)
    totals = sum((found.counts for found in searches), Counter[str]())
    # Words come before triphones: they are fewer, and most triphones lie within one.
    terms = sorted({**totals, **notes}, key=lambda term: (term not in totals, " " in term, -totals[term], term))
    first = [term for term in terms if folded(term) in wanted] if wanted else []
    if absent := [typed for typed in asked if not any(totals[term] for term in first if folded(term) == folded(typed))]:
        log.warning("--look-up: neither the real nor the synthetic speech has %s", examples(absent))
    is_cut = len(terms) > _MAX_TERMS
    terms = list(dict.fromkeys([*first, *terms]))[:_MAX_TERMS]

    columns = [_column(speech, found, first, terms, clips) for speech, found in zip(kinds, searches, strict=True)]
    index = {
        "terms": terms,
        "is_cut": is_cut,
        "notes": [notes.get(term, "") for term in terms],
        "columns": columns,
        "opening": asked[0] if asked else _opening_term(terms, columns),
        "colours": matplotlib.colormaps["magma"](np.arange(256), bytes=True).tolist(),
    }
    yield html.paragraph(
        "Type a word, or three phones. The pictures are of the features, in kHz, and an orange mark is a makeshift "
        "join. Synthetic audio is rendered from its features, so it buzzes."
    )
    absent_note = f"The examples are in the dir {clips.directory.name}, which has to lie beside this page."
    yield html.lookup(clips.add_script(index), absent_note)


def _reasons_not_made(work: Work) -> dict[str, str]:
    """For each wanted term that synthesis fell short of, a sentence from each generator."""
    notes: dict[str, str] = {}
    for generator, output in work.synthetic.items():
        for name, width, reason_column in (("triphones.tsv", 3, 6), ("missing_words.tsv", 1, 2)):
            path = output.maker.path / name
            for row in list(read_rows(path))[1:] if path.is_file() else []:
                reason, *detail = row[reason_column:] or [""]
                if reason:
                    term = " ".join(row[:width])
                    sentence = f"Why {generator} fell short: {reason}" + "".join(
                        f" ({each})" for each in detail if each
                    )
                    notes[term] = f"{notes.get(term, '')} {sentence}.".strip()
    return notes


def _column(speech: Speech, found: Found, asked: Sequence[str], terms: Sequence[str], clips: Clips) -> dict[str, Any]:
    """All that the index says of one kind of speech. Its `counts` and `examples` are in the order of the terms."""
    kept = speech.frames_to_keep(found, asked, terms)
    urls = write_packs(speech, kept, clips)
    numbers = {utterance: number for number, utterance in enumerate(urls)}
    places = speech.examples_within(kept)
    config = spectral_config(speech)
    return {
        "title": speech.title,
        "rate": speech.config.rate,
        "shift": speech.config.shift,
        "hertz": channel_frequencies(config).round().tolist() if config else [],
        "is_rendered": "wav.scp" not in speech.data.tables,
        "is_complete": found.is_complete,
        "utterances": list(urls.values()),
        "counts": [found.counts[term] for term in terms],
        "examples": [[_example(place, numbers, kept) for place in places.get(term, [])] for term in terms],
    }


def _example(place: Place, numbers: Mapping[str, int], kept: Mapping[str, bytearray]) -> tuple[int, int, int, int]:
    """The utterance's number, the example's frames in it, and the first of those among the frames of its pack."""
    return numbers[place.utterance], place.start, place.end, kept[place.utterance].count(1, 0, place.start)


def _opening_term(terms: Sequence[str], columns: Sequence[Mapping[str, Any]]) -> str:
    def merit(number: int) -> tuple[int, bool]:
        term = terms[number]
        return sum(bool(column["examples"][number]) for column in columns), term.isalpha() and len(
            term
        ) in _OPENING_LETTERS

    return terms[max(range(len(terms)), key=merit)] if terms else ""
