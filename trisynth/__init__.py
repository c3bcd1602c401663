"""Train a speech recogniser on minutes of transcribed recordings, and transcribe with it.

Training needs the extra trisynth[recordings]. Whatever a user can mend is raised as a TrisynthError.

>>> import trisynth
>>> recogniser = trisynth.Recogniser.load("work")
>>> recogniser.transcribe("greeting.wav").text
'the conference is now locked'
"""

from steps_py.libs.transcribing.transcript import Transcript
from trisynth._recogniser import Recogniser
from trisynth._training import train
from utils_py import __version__
from utils_py.errors import TrisynthError

__all__ = ["Recogniser", "Transcript", "TrisynthError", "__version__", "train"]
