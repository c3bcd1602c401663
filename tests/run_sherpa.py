"""What sherpa-onnx hears in some files. It runs in a process of its own, since it has its own OpenFst."""

import json
import subprocess
import sys
from importlib.util import find_spec

import pytest


def heard_by_sherpa(model_dir, files, with_graph=False):
    """For each file, its text and the seconds of each token."""
    if not find_spec("sherpa_onnx"):
        pytest.skip("needs sherpa-onnx")
    command = [sys.executable, __file__, model_dir, "HLG.fst" if with_graph else "", *files]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main(model_dir, graph, *files):
    import sherpa_onnx
    import soundfile

    load = sherpa_onnx.OfflineRecognizer.from_omnilingual_asr_ctc
    recogniser = load(f"{model_dir}/model.onnx", f"{model_dir}/tokens.txt")
    if graph:
        recogniser.config.ctc_fst_decoder_config = sherpa_onnx.OfflineCtcFstDecoderConfig(f"{model_dir}/{graph}")
        recogniser = type(recogniser.recognizer)(recogniser.config)
    results = []
    for file in files:
        samples, rate = soundfile.read(file)
        stream = recogniser.create_stream()
        stream.accept_waveform(rate, samples)
        recogniser.decode_stream(stream)
        results.append({"text": " ".join(stream.result.text.split()), "times": list(stream.result.timestamps)})
    print(json.dumps(results))


if __name__ == "__main__":
    main(*sys.argv[1:])
