import numpy as np
import pytest
import soundfile

from tests.helpers import FIRST, TRAIN, rows, run, write_rows


def test_speed_copies_are_slower_and_lower_or_faster_and_higher(recipe):
    for name in ("rec1", "rec2"):
        time = np.arange(soundfile.info(f"wav/{name}.wav").frames) / 16000
        soundfile.write(f"wav/{name}.wav", 0.3 * np.sin(2 * np.pi * 1000 * time), 16000)
    write_rows(TRAIN / "spk2gender", {"allison": "f"})
    run("perturb-speed", "data/train", "data/speed")
    run("validate", "--no-feats", "data/speed")
    start, end = map(float, rows(TRAIN / "segments")[FIRST].split()[1:])
    for factor in (0.9, 1.1):
        samples, rate = soundfile.read(rows("data/speed/wav.scp")[f"sp{factor}-{FIRST}"])
        assert len(samples) / rate == pytest.approx((end - start) / factor, abs=0.001)
        assert np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples) == pytest.approx(1000 * factor, abs=2)
    assert list(rows("data/speed/spk2gender")) == ["allison", "sp0.9-allison", "sp1.1-allison"]
