import csv
from fractions import Fraction

import numpy as np
import pytest
from support import DATA

from itompi.rng.draws import BUNDLE, Substream, draw_bundle, make_bundles
from itompi.rng.streams import A12, A13, A21, A23, M1, M2, jump, stream_number, substream_states
from itompi.simd.entry import vector_kernel

with (DATA / "rngstreams.csv").open() as table:
    REFERENCE = list(csv.DictReader(table))
DRAWS = (1, 2, 3, 100000)


@vector_kernel
def fill(bundles, bundle, out):
    draw_bundle(bundles, bundle, out.data, out.size)


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['stream']}-{row['substream']}")
def test_states_and_draws_are_those_of_rngstreams(row):
    stream, substream = int(row["stream"]), int(row["substream"])
    expected = [float(row[f"draw_{n}"]) for n in DRAWS]
    assert substream_states(stream, substream, 1)[:, 0].tolist() == [int(row[f"s{i}"]) for i in range(1, 7)]

    single = Substream(stream, substream)
    assert single.uniform(DRAWS[-1])[np.array(DRAWS) - 1].tolist() == expected

    bundle, lane = divmod(substream, BUNDLE)
    bundles, out = make_bundles(stream, 0, bundle + 1), np.empty((DRAWS[-1], BUNDLE), np.float32)
    fill(bundles, bundle, out)
    assert np.array_equal(out[np.array(DRAWS) - 1, lane], np.float32(expected))
    assert np.array_equal(bundles[bundle, :, lane], single.state[0, :, 0])


def test_every_lane_of_a_bundle_lands_where_the_jump_matrix_says():
    bundles = make_bundles(7, 3, 1)
    start = bundles[0].astype(np.uint64)
    fill(bundles, 0, np.empty((50000, BUNDLE), np.float32))
    assert np.array_equal(bundles[0], jump(start, 50000))


@pytest.mark.parametrize(("modulus", "factors"), [(M1, A12 + A13), (M2, A21 + A23)])
def test_no_state_can_spoil_the_floating_point_remainder(modulus, factors):
    largest = factors * (modulus // 2) + modulus
    assert largest < 2**53
    # A quotient is never nearer than 1/(2 modulus) to a tie.
    assert largest * abs(Fraction(1.0 / modulus) - Fraction(1, modulus)) < Fraction(1, 2 * modulus)


def test_slabs_get_their_part_of_one_sequence_of_substreams():
    whole = make_bundles(5, 0, 9)
    assert np.array_equal(np.concatenate([make_bundles(5, 0, 4), make_bundles(5, 4, 5)]), whole)
    assert len(np.unique(whole.swapaxes(1, 2).reshape(-1, 6), axis=0)) == 9 * BUNDLE


def test_streams_differ_by_seed_and_by_name():
    assert len({stream_number(seed, name) for seed in (0, 1, 11) for name in ("a", "b", "1a", "A")}) == 12
