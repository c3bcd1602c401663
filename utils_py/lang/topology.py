"""HMM topologies, as in a lang dir's `topo` and at the start of every model."""

from __future__ import annotations

from dataclasses import dataclass

from utils_py.io.stream import Reader, Writer

MAX_PHONES = 1 << 20
_MAX_STATES = 1000


@dataclass(frozen=True)
class HmmState:
    """A pdf class of -1 marks a state that emits nothing. `arcs` are (next state, probability)."""

    pdf_class: int
    loop_pdf_class: int
    arcs: tuple[tuple[int, float], ...]


Hmm = tuple[HmmState, ...]
FINAL_STATE = HmmState(-1, -1, ())


@dataclass(frozen=True)
class Topology:
    """The HMM of each phone. The last state of an HMM is its exit."""

    hmms: dict[int, Hmm]

    @property
    def has_loop_pdfs(self) -> bool:
        """Whether self-loops have pdfs of their own, as in chain models."""
        return any(state.pdf_class != state.loop_pdf_class for hmm in self.hmms.values() for state in hmm)

    def num_pdf_classes(self, phone: int) -> int:
        return 1 + max(max(state.pdf_class, state.loop_pdf_class) for state in self.hmms[phone])

    def min_frames(self, phone: int) -> int:
        hmm, reached = self.hmms[phone], {0}
        for frames in range(len(hmm)):
            if len(hmm) - 1 in reached:
                return frames
            reached = {target for state in reached for target, _ in hmm[state].arcs}
        return len(hmm)

    @classmethod
    def read(cls, reader: Reader) -> Topology:
        reader.expect("<Topology>")
        hmms = _read_binary(reader) if reader.binary else _read_text(reader)
        if not hmms or not 0 < min(hmms) <= max(hmms) < MAX_PHONES:
            raise reader.error("expected a topology for phones numbered from 1")
        for hmm in set(hmms.values()):
            emits = all(
                min(state.pdf_class, state.loop_pdf_class) >= 0
                and max(state.pdf_class, state.loop_pdf_class) < _MAX_STATES
                and state.arcs
                for state in hmm[:-1]
            )
            arcs = all(0 <= to < len(hmm) and 0 < chance <= 1 for state in hmm for to, chance in state.arcs)
            if len(hmm) < 2 or hmm[-1] != FINAL_STATE or not emits or not arcs:
                raise reader.error("expected HMMs whose states all emit and lead on, up to one final state")
        return cls(hmms)

    def write(self, writer: Writer) -> None:
        entries = list(dict.fromkeys(self.hmms.values()))
        writer.token("<Topology>")
        if writer.binary:
            self._write_binary(writer, entries)
        else:
            self._write_text(writer, entries)
        writer.token("</Topology>")
        writer.newline()

    def _write_binary(self, writer: Writer, entries: list[Hmm]) -> None:
        loop_pdfs = self.has_loop_pdfs
        writer.integer_list(sorted(self.hmms))
        phones = range(max(self.hmms) + 1)
        writer.integer_list([entries.index(self.hmms[p]) if p in self.hmms else -1 for p in phones])
        writer.integer(*[-1] * loop_pdfs, len(entries))
        for hmm in entries:
            writer.integer(len(hmm))
            for state in hmm:
                writer.integer(state.pdf_class, *[state.loop_pdf_class] * loop_pdfs, len(state.arcs))
                for target, chance in state.arcs:
                    writer.integer(target)
                    writer.real(chance)

    def _write_text(self, writer: Writer, entries: list[Hmm]) -> None:
        def line(*tokens: object) -> None:
            writer.token(*map(str, tokens))
            writer.newline()

        loop_pdfs = self.has_loop_pdfs
        writer.newline()
        for hmm in entries:
            line("<TopologyEntry>")
            line("<ForPhones>")
            line(*sorted(phone for phone in self.hmms if self.hmms[phone] == hmm))
            line("</ForPhones>")
            for index, state in enumerate(hmm):
                classes: tuple[object, ...] = ("<PdfClass>", state.pdf_class)
                if loop_pdfs:
                    classes = (
                        "<ForwardPdfClass>",
                        state.pdf_class,
                        "<SelfLoopPdfClass>",
                        state.loop_pdf_class,
                    )
                arcs = [f"<Transition> {target} {chance:.7g}" for target, chance in state.arcs]
                line("<State>", index, *(classes if state.pdf_class >= 0 else ()), *arcs, "</State>")
            line("</TopologyEntry>")


def _read_binary(reader: Reader) -> dict[int, Hmm]:
    phones, entry_of = reader.integer_list(), reader.integer_list()
    size = reader.integer()
    loop_pdfs = size == -1
    entries = []
    for _ in range(reader.count(MAX_PHONES) if loop_pdfs else size):
        states = []
        for _ in range(reader.count(_MAX_STATES)):
            pdf_class = reader.integer()
            loop_class = reader.integer() if loop_pdfs else pdf_class
            arcs = tuple((reader.integer(), reader.real()) for _ in range(reader.count(_MAX_STATES)))
            states.append(HmmState(pdf_class, loop_class, arcs))
        entries.append(tuple(states))
    reader.expect("</Topology>")
    if not all(0 <= phone < len(entry_of) and 0 <= entry_of[phone] < len(entries) for phone in phones):
        raise reader.error("a phone of the topology has no HMM")
    # In the order of the entries, so that writing gives the same bytes back.
    return {phone: entries[entry_of[phone]] for phone in sorted(phones, key=entry_of.__getitem__)}


def _read_text(reader: Reader) -> dict[int, Hmm]:
    hmms = {}
    while reader.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        reader.expect("<ForPhones>")
        phones = []
        while reader.peek() != "</ForPhones>":
            phones.append(reader.integer())
        reader.token()
        states: list[HmmState] = []
        while reader.expect("<State>", "</TopologyEntry>") == "<State>":
            reader.expect(str(len(states)))
            states.append(_read_text_state(reader))
        hmms.update(dict.fromkeys(phones, tuple(states)))
    return hmms


def _read_text_state(reader: Reader) -> HmmState:
    pdf_class = loop_class = -1
    arcs = []
    fields = ("<PdfClass>", "<ForwardPdfClass>", "<SelfLoopPdfClass>", "<Transition>", "</State>")
    while (token := reader.expect(*fields)) != "</State>":
        if token == "<Transition>":
            arcs.append((reader.integer(), reader.real()))
        elif token == "<SelfLoopPdfClass>":
            loop_class = reader.integer()
        else:
            pdf_class = loop_class = reader.integer()
    return HmmState(pdf_class, loop_class, tuple(arcs))
