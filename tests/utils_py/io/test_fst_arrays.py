from hypothesis import given
from hypothesis import strategies as st

from utils_py.io.fst import build_fst, fst_arcs
from utils_py.io.fst_arrays import FstArrays

STATES = st.integers(0, 5)
COSTS = st.sampled_from([0.0, -1.5, 2.25])


@given(st.lists(st.tuples(STATES, STATES, STATES, STATES, COSTS)), st.dictionaries(STATES, COSTS))
def test_an_fst_comes_back_from_its_arrays(arcs, finals):
    fst = build_fst([(0, 1, 1, 1, 0.5), *arcs], finals)
    arrays = FstArrays.of(fst)
    assert arrays.arcs["cost"].sum() == 0.5 + sum(arc[-1] for arc in arcs)
    assert fst_arcs(arrays.to_fst()) == fst_arcs(fst)
