"""HMM topologies, as in a lang dir's `topo` and at the start of every model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from utils_py.io.stream import Reader, Writer

MAX_PHONES = 1 << 20
_MAX_STATES = 1000
_NO_PDF_CLASS = -1
# In the binary format: the HMM index of a number that is no phone, and the flag for self-loops with separate pdfs.
_NO_HMM = -1
_LOOP_PDFS_FLAG = -1


@dataclass(frozen=True)
class HmmState:
    """One <State> of a topology.

    pdf_class:      of the frames on its forward arcs; -1 if the state emits nothing.
    loop_pdf_class: of the frames on its self-loop, which differs only in chain models.
    arcs:           (next state, probability).
    """

    pdf_class: int
    loop_pdf_class: int
    arcs: tuple[tuple[int, float], ...]


Hmm = tuple[HmmState, ...]
FINAL_STATE = HmmState(_NO_PDF_CLASS, _NO_PDF_CLASS, ())


@dataclass(frozen=True)
class Topology:
    """The HMM of each phone id. The last state of an HMM is its exit."""

    hmms: dict[int, Hmm]

    @classmethod
    def for_chain(cls, phones: Iterable[int]) -> Topology:
        """That of chain models: one state, with one pdf for a phone's first frame and another for the rest."""
        state = HmmState(pdf_class=0, loop_pdf_class=1, arcs=((0, 0.5), (1, 0.5)))
        return cls(dict.fromkeys(phones, (state, FINAL_STATE)))

    @property
    def has_loop_pdfs(self) -> bool:
        """Whether self-loops have separate pdfs, as in chain models."""
        return any(state.pdf_class != state.loop_pdf_class for hmm in self.hmms.values() for state in hmm)

    def num_pdf_classes(self, phone: int) -> int:
        return 1 + max(max(state.pdf_class, state.loop_pdf_class) for state in self.hmms[phone])

    def min_frames(self, phone: int) -> int:
        """The length of the shortest path through the phone's HMM."""
        hmm = self.hmms[phone]
        final_state = len(hmm) - 1
        reached = {0}
        for frames in range(len(hmm)):
            if final_state in reached:
                return frames
            reached = {target for state in reached for target, _ in hmm[state].arcs}
        return len(hmm)

    @classmethod
    def read(cls, reader: Reader) -> Topology:
        reader.expect("<Topology>")
        hmms = _read_binary(reader) if reader.binary else _read_text(reader)
        if not hmms or min(hmms) < 1 or max(hmms) >= MAX_PHONES:
            raise reader.error("expected a topology for phones numbered from 1")
        if not all(_is_valid(hmm) for hmm in set(hmms.values())):
            raise reader.error("expected HMMs whose states all emit and lead on, up to one final state")
        return cls(hmms)

    def write(self, writer: Writer) -> None:
        """Phones with equal HMMs share one entry. Entries come in the order of `hmms`."""
        entries = list(dict.fromkeys(self.hmms.values()))
        writer.token("<Topology>")
        if writer.binary:
            self._write_binary(writer, entries)
        else:
            self._write_text(writer, entries)
        writer.token("</Topology>")
        writer.newline()

    def _write_binary(self, writer: Writer, entries: list[Hmm]) -> None:
        has_loop_pdfs = self.has_loop_pdfs
        entry_of_phone = [_NO_HMM] * (max(self.hmms) + 1)
        for phone, hmm in self.hmms.items():
            entry_of_phone[phone] = entries.index(hmm)
        writer.integer_list(sorted(self.hmms))
        writer.integer_list(entry_of_phone)
        if has_loop_pdfs:
            writer.integer(_LOOP_PDFS_FLAG)
        writer.integer(len(entries))
        for hmm in entries:
            writer.integer(len(hmm))
            for state in hmm:
                _write_binary_state(writer, state, has_loop_pdfs)

    def _write_text(self, writer: Writer, entries: list[Hmm]) -> None:
        has_loop_pdfs = self.has_loop_pdfs
        lines = []
        for hmm in entries:
            phones = sorted(phone for phone in self.hmms if self.hmms[phone] == hmm)
            lines += ["<TopologyEntry>", "<ForPhones>", " ".join(map(str, phones)), "</ForPhones>"]
            lines += [_format_state(index, state, has_loop_pdfs) for index, state in enumerate(hmm)]
            lines.append("</TopologyEntry>")
        writer.newline()
        for line in lines:
            writer.token(line)
            writer.newline()


def _is_valid(hmm: Hmm) -> bool:
    if len(hmm) < 2 or hmm[-1] != FINAL_STATE:
        return False
    for state in hmm[:-1]:
        emits = 0 <= state.pdf_class < _MAX_STATES and 0 <= state.loop_pdf_class < _MAX_STATES
        arcs_are_valid = all(0 <= target < len(hmm) and 0 < probability <= 1 for target, probability in state.arcs)
        if not (emits and state.arcs and arcs_are_valid):
            return False
    return True


def _write_binary_state(writer: Writer, state: HmmState, has_loop_pdfs: bool) -> None:
    writer.integer(state.pdf_class)
    if has_loop_pdfs:
        writer.integer(state.loop_pdf_class)
    writer.integer(len(state.arcs))
    for target, probability in state.arcs:
        writer.integer(target)
        writer.real(probability)


def _format_state(index: int, state: HmmState, has_loop_pdfs: bool) -> str:
    fields = [f"<State> {index}"]
    if state.pdf_class >= 0:
        if has_loop_pdfs:
            fields.append(f"<ForwardPdfClass> {state.pdf_class} <SelfLoopPdfClass> {state.loop_pdf_class}")
        else:
            fields.append(f"<PdfClass> {state.pdf_class}")
    fields += [f"<Transition> {target} {probability:.7g}" for target, probability in state.arcs]
    fields.append("</State>")
    return " ".join(fields)


def _read_binary(reader: Reader) -> dict[int, Hmm]:
    phones = reader.integer_list()
    entry_of_phone = reader.integer_list()
    num_entries = reader.integer()
    has_loop_pdfs = num_entries == _LOOP_PDFS_FLAG
    if has_loop_pdfs:
        num_entries = reader.count(MAX_PHONES)
    entries = []
    for _ in range(num_entries):
        num_states = reader.count(_MAX_STATES)
        entries.append(tuple(_read_binary_state(reader, has_loop_pdfs) for _ in range(num_states)))
    reader.expect("</Topology>")
    for phone in phones:
        if not (0 <= phone < len(entry_of_phone) and 0 <= entry_of_phone[phone] < len(entries)):
            raise reader.error("a phone of the topology has no HMM")
    # In the order of the entries, so that writing gives the same bytes back.
    phones.sort(key=lambda phone: entry_of_phone[phone])
    return {phone: entries[entry_of_phone[phone]] for phone in phones}


def _read_binary_state(reader: Reader, has_loop_pdfs: bool) -> HmmState:
    pdf_class = reader.integer()
    loop_pdf_class = reader.integer() if has_loop_pdfs else pdf_class
    num_arcs = reader.count(_MAX_STATES)
    return HmmState(pdf_class, loop_pdf_class, tuple(_read_arc(reader) for _ in range(num_arcs)))


def _read_text(reader: Reader) -> dict[int, Hmm]:
    hmms = {}
    while reader.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        reader.expect("<ForPhones>")
        phones = []
        while reader.peek() != "</ForPhones>":
            phones.append(reader.integer())
        reader.expect("</ForPhones>")
        states: list[HmmState] = []
        while reader.expect("<State>", "</TopologyEntry>") == "<State>":
            reader.expect(str(len(states)))
            states.append(_read_text_state(reader))
        hmms.update(dict.fromkeys(phones, tuple(states)))
    return hmms


def _read_text_state(reader: Reader) -> HmmState:
    pdf_class = loop_pdf_class = _NO_PDF_CLASS
    arcs: list[tuple[int, float]] = []
    while True:
        token = reader.expect("<PdfClass>", "<ForwardPdfClass>", "<SelfLoopPdfClass>", "<Transition>", "</State>")
        if token == "</State>":
            return HmmState(pdf_class, loop_pdf_class, tuple(arcs))
        if token == "<Transition>":
            arcs.append(_read_arc(reader))
        elif token == "<SelfLoopPdfClass>":
            loop_pdf_class = reader.integer()
        else:
            pdf_class = loop_pdf_class = reader.integer()


def _read_arc(reader: Reader) -> tuple[int, float]:
    return reader.integer(), reader.real()
