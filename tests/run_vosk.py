"""Print Vosk's timed words for each utterance, as JSON: python -m tests.run_vosk <model-dir> <data>.

This is a program of its own, since Vosk hangs as it loads into a process that has kaldifst.
"""

import json
import sys
from pathlib import Path

import soundfile
import vosk


def table(path):
    return dict(line.split(maxsplit=1) for line in path.read_text().splitlines())


def main(model_dir, data):
    vosk.SetLogLevel(-1)
    model = vosk.Model(model_dir)
    recordings = table(Path(data, "wav.scp"))
    results = {}
    for utterance, segment in table(Path(data, "segments")).items():
        recording, start, end = segment.split()
        samples, rate = soundfile.read(recordings[recording], dtype="int16")
        recogniser = vosk.KaldiRecognizer(model, rate)
        recogniser.SetWords(True)
        recogniser.AcceptWaveform(samples[round(float(start) * rate) : round(float(end) * rate)].tobytes())
        results[utterance] = json.loads(recogniser.FinalResult()).get("result", [])
    print(json.dumps(results))


if __name__ == "__main__":
    main(*sys.argv[1:])
