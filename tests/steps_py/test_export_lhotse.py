import lhotse
import numpy as np
import pytest

from tests.helpers import matrices, rows, run


@pytest.mark.parametrize("name", ["aug", "pseudo"])
def test_cutsets_are_valid_and_complete(in_made, tmp_path, name):
    run("export-lhotse", f"data/{name}", tmp_path / "cuts")
    cuts = lhotse.CutSet.from_file(tmp_path / "cuts/cuts.jsonl.gz").to_eager()
    lhotse.validate(cuts, read_data=True)

    stored = matrices(f"data/{name}")
    text = rows(f"data/{name}/text")
    assert list(cuts.ids) == list(stored)
    for cut in cuts:
        (supervision,) = cut.supervisions
        frames = len(stored[cut.id])
        assert np.array_equal(cut.load_features()[:frames], stored[cut.id])
        assert cut.synthetic == (not cut.id.startswith("allison"))
        assert supervision.text == text[cut.id]
        assert supervision.alignment["phone"][-1].end == pytest.approx(frames / 100)
