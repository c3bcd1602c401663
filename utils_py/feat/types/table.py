"""The table of feature types."""

from __future__ import annotations

from utils_py.feat.types.encoder import Encoder
from utils_py.feat.types.fbank import Fbank
from utils_py.feat.types.mfcc import Mfcc
from utils_py.feat.types.opaque import Opaque
from utils_py.feat.types.protocol import FeatureType

# An option file that no type recognises is for the first.
FEATURE_TYPES: dict[str, FeatureType] = {
    "mfcc": Mfcc(),
    "fbank": Fbank(),
    "encoder": Encoder(),
    "opaque": Opaque(),
}
