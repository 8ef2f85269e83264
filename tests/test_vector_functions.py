import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from itompi.simd import elementary as functions
from itompi.simd.control import Variable, loop, stage, when
from itompi.simd.entry import vector_code
from itompi.simd.functions import expm1_ratio, log_mean_reciprocal, log_ratio
from itompi.simd.jit import kernel
from itompi.simd.lanes import to_int32, to_int64
from itompi.simd.masks import store_kept, trues_up_to
from itompi.simd.memory import loader, store, store_columns
from itompi.simd.octets import octet_gatherer, quartet_gatherer, scatter_octets
from itompi.simd.records import record_loader, scatter_records
from itompi.tracers.cells import cell_index
from itompi.tracers.storage.growing import GrowingTable

load, load_records = loader(16), record_loader(16)
gather_eight, gather_four = octet_gatherer(16), quartet_gatherer(16)


@kernel
def evaluate(a, b, out):
    store(out, 0, expm1_ratio(load(a, 0)))
    store(out, 16, log_mean_reciprocal(load(a, 0), load(b, 0)))


def functions_of(a, b=1.0):
    out = np.empty((2, 16))
    evaluate(np.full(16, a), np.full(16, b), out)
    return out[:, 5]


@given(st.floats(-50, 50))
def test_expm1_ratio(x):
    np.testing.assert_allclose(functions_of(x)[0], np.expm1(x) / x if abs(x) > 1e-200 else 1.0, rtol=1e-14)


@given(st.floats(1e-50, 1e50), st.one_of(st.floats(0.5, 2.0), st.floats(1e-30, 1e30)))
def test_log_mean_reciprocal(a, ratio):
    b = a * ratio
    logarithm = np.log1p((b - a) / a) if 0.5 <= ratio <= 2.0 else np.log(b / a)
    expected = logarithm / (b - a) if b != a else 1.0 / a
    np.testing.assert_allclose(functions_of(a, b)[1], expected, rtol=2e-15)


@kernel
def evaluate_in_float32(x, out):
    store(out, 0, log_ratio(load(x, 0)))
    store(out, 16, expm1_ratio(load(x, 16)))


@given(st.one_of(st.floats(0.5, 2.0), st.floats(1e-35, 1e35)), st.floats(-50, 50))
def test_the_walks_functions_in_float32(ratio, exponent):
    given, out = np.repeat(np.float32([ratio, exponent]), 16), np.empty(32, np.float32)
    evaluate_in_float32(given, out)
    ratio, exponent = given[::16].tolist()
    np.testing.assert_allclose(out[3], np.log(ratio) / (ratio - 1) if ratio != 1 else 1.0, rtol=6e-7)
    np.testing.assert_allclose(out[19], np.expm1(exponent) / exponent if exponent else 1.0, rtol=2e-6)


@kernel
def transpose(rows, starts, columns, copy, spread):
    vectors = gather_eight(rows, starts, 0)
    for column in range(8):
        store(columns, 16 * column, vectors[column])
    scatter_octets(copy, starts, 0, vectors)
    store_columns(spread, 1, 5, vectors[:4])


@kernel
def four_columns_and_the_odd_starts(rows, starts, columns, odd):
    vectors = gather_four(rows, starts, 0)
    for column in range(4):
        store(columns, 16 * column, vectors[column])
    store_kept(odd, 0, load(starts, 0), (load(starts, 0) & 1) == 1)


def test_rows_and_columns_are_transposed_in_both_precisions():
    order = np.random.default_rng(0).permutation(16)
    starts = (9 * order).astype(np.int32)
    for dtype in (np.float64, np.float32):
        rows = np.arange(1, 145, dtype=dtype).reshape(16, 9)
        columns, copy, spread = np.zeros((8, 16), dtype), np.zeros_like(rows), np.zeros((16, 5), dtype)
        transpose(rows, starts, columns, copy, spread)
        assert np.array_equal(columns.T, rows[order, :8])
        assert np.array_equal(copy, np.pad(rows[:, :8], ((0, 0), (0, 1))))
        assert np.array_equal(spread, np.pad(rows[order, :4], ((0, 0), (1, 0))))
    columns, odd = np.zeros((4, 16), np.float32), np.zeros(16, np.int32)
    four_columns_and_the_odd_starts(rows, starts, columns, odd)
    assert np.array_equal(columns.T, rows[order, :4])
    assert np.array_equal(odd[:8], starts[starts % 2 == 1])


@kernel
def shuffle_records(records, order, columns, shuffled):
    vectors = load_records(records, 4)
    for column in range(4):
        store(columns, 16 * column, vectors[column])
    scatter_records(shuffled, order, 0, vectors)


def test_records_become_columns_and_go_back_in_any_order():
    records, order = np.arange(68.0).reshape(17, 4), np.arange(16) * 5 % 16
    columns, shuffled = np.zeros((4, 16)), np.zeros((16, 4))
    shuffle_records(records, order, columns, shuffled)
    assert np.array_equal(columns.T, records[1:]) and np.array_equal(shuffled[order], records[1:])


@kernel
def count_and_wrap(cells, count, out):
    index = cell_index(load(cells, 0), count)
    store(out, 0, index)
    store(out, 16, to_int32(to_int64(trues_up_to(index == 0))))


@given(st.lists(st.integers(-(2**40), 2**40), min_size=16, max_size=16), st.sampled_from([1, 2, 3, 48, 64, 2**24 + 1]))
def test_a_cell_index_is_the_remainder_and_true_lanes_are_counted(cells, count):
    out, expected = np.empty((2, 16), np.int32), np.array(cells) % count
    count_and_wrap(np.array(cells, float), count, out)
    assert np.array_equal(out, [expected, np.cumsum(expected == 0)])


def test_a_growing_table_keeps_its_rows_across_pieces_that_were_never_touched():
    table, rows = GrowingTable(4), [0, 1, 65_535, 65_536, 199_999]
    table.resized(200_000)[rows] = np.arange(1.0, 21.0).reshape(5, 4)
    grown = table.resized(300_000)
    assert np.array_equal(grown[rows].ravel(), np.arange(1.0, 21.0)) and np.count_nonzero(grown) == 20


@vector_code
def _elementary(x, out) -> None:
    value = x.data.load(8)
    results = (
        functions.rsqrt(value),
        functions.log(value),
        functions.exp(functions.log(value)),
    )
    for row, result in enumerate(results):
        (out.data + 8 * row).store(result, 8)


@kernel
def elementary(x, out):
    _elementary(x, out)


@given(st.one_of(st.floats(1e-200, 1e200), st.floats(0.5, 2.0)))
def test_rsqrt_log_and_exp(x):
    out = np.empty((3, 8))
    elementary(np.full(8, x), out)
    np.testing.assert_allclose(out[:2, 3], [x**-0.5, np.log(x)], rtol=2e-15)
    np.testing.assert_allclose(out[2, 3], x, rtol=1e-15 * (1 + abs(np.log(x))))


@stage
def _copy_scaled(source, target, factor, count):
    for k in loop(0, count, 8):
        (target + k).store((source + k).load(8) * factor, 8, count - k)


@vector_code
def _scale_by_positives(x, out, count):
    positives = Variable(0.0)
    for k in loop(0, count):
        with when((x.data + k).load() > 0.0):
            positives.value += 1.0
    _copy_scaled(x.data, out.data, positives.value, count)


@kernel
def scale_by_positives(x, out, count):
    _scale_by_positives(x, out, count)


@given(st.lists(st.floats(-9, 9), max_size=30))
def test_loops_branches_and_stages_act_at_run_time_and_a_tail_writes_no_further(values):
    x, out = np.pad(values, (0, 8)), np.full(len(values) + 8, 7.0)
    scale_by_positives(x, out, len(values))
    assert out.tolist() == [value * (x > 0).sum() for value in values] + [7.0] * 8
