"""Where the files lie that come with trisynth."""

from __future__ import annotations

from pathlib import Path

_HERE = Path(__file__).resolve().parent
# Only a checkout has egs/ and local/ here.
CHECKOUT = _HERE.parents[2]
# A checkout has conf/ at its top, where Kaldi users look. A wheel has it in this package.
CONF = _HERE / "conf" if (_HERE / "conf").is_dir() else CHECKOUT / "conf"
