"""The recipe for recordings, as a function."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike

from trisynth._recogniser import Recogniser
from utils_py.errors import TrisynthError, plain_errors, require_full_install
from utils_py.runtime.typed import from_values


def train(
    recordings: str | PathLike[str],
    work: str | PathLike[str],
    *,
    target_text: str | PathLike[str] | None = None,
    letters: str | PathLike[str] | None = None,
    lexicon: str | PathLike[str] | None = None,
    tier: str | Sequence[str] = (),
    encoder: str | PathLike[str] | None = None,
    nj: int = 2,
    **options: str | float | PathLike[str] | Sequence[str | float] | None,
) -> Recogniser:
    """Train a recogniser as `trisynth train` does, and load it. The progress and the error rates are printed.

    recordings:  a folder of audio with .txt, .lab, ELAN or TextGrid transcripts, or a lhotse manifest.
    work:        the dir to write into. A later call skips every step whose inputs and settings are the same.
    target_text: a file of further sentences in the language.
    letters:     a table of letters and their sounds, for digraphs and tone marks.
    lexicon:     your pronunciations.
    tier:        the tiers that hold the transcription, if they are not guessed right.
    encoder:     a pretrained encoder's name or dir, or "none". "openai/whisper-base" is lighter than the default.
    nj:          the number of parallel jobs.
    options:     any other option of `trisynth train`, with underscores for its hyphens.

    >>> import trisynth
    >>> recogniser = trisynth.train("recordings", "work", encoder="openai/whisper-tiny", arms="baseline", updates=600)
    ... # doctest: +ELLIPSIS
    <BLANKLINE>
    To transcribe a recording: ...
    About ... in 100 characters will need correcting ...
    >>> "conference" in recogniser.transcribe("greeting.wav").text
    True
    """
    require_full_install("train()")
    # Imported late, so that a program that only transcribes starts at once.
    from steps_py.libs.recipe.options import LAST_STAGE, RecipeOptions
    from steps_py.libs.recipe.stages import run_recipe
    from steps_py.train import Args

    main = {"target_text": target_text, "letters": letters, "lexicon": lexicon, "tier": tier, "encoder": encoder}
    with plain_errors():
        args = from_values(Args, {"recordings": recordings, "work": work, "nj": nj, **main, **options})
        if LAST_STAGE not in args.stage_numbers:
            raise TrisynthError(f"stage {LAST_STAGE} makes the recogniser. Leave stage and stop_stage out.")
        run_recipe(RecipeOptions(**vars(args)))
    return Recogniser.load(work)
