import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from itompi.simd.control import Variable, as_long_as, either, loop, stage, when
from itompi.simd.elementary import exp, expm1_ratio, log, log_mean_reciprocal, log_ratio, rsqrt
from itompi.simd.entry import vector_code, vector_kernel
from itompi.simd.jit import kernel
from itompi.simd.short_loops import short_loops
from itompi.simd.shuffles import gather_rows, load_records, scatter_rows, store_kept, trues_up_to
from itompi.tracers.cells import cell_index
from itompi.tracers.storage.growing import GrowingTable


@vector_kernel
def evaluate(a, b, out):
    a, b = a.data.load(16), b.data.load(16)
    out.flat(16)[0], out.flat(16)[16] = expm1_ratio(a), log_mean_reciprocal(a, b)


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


@vector_kernel
def evaluate_in_float32(x, out):
    out.flat(16)[0], out.flat(16)[16] = log_ratio(x.flat(16)[0]), expm1_ratio(x.flat(16)[16])


@given(st.one_of(st.floats(0.5, 2.0), st.floats(1e-35, 1e35)), st.floats(-50, 50))
def test_the_walks_functions_in_float32(ratio, exponent):
    given, out = np.repeat(np.float32([ratio, exponent]), 16), np.empty(32, np.float32)
    evaluate_in_float32(given, out)
    ratio, exponent = given[::16].tolist()
    np.testing.assert_allclose(out[3], np.log(ratio) / (ratio - 1) if ratio != 1 else 1.0, rtol=6e-7)
    np.testing.assert_allclose(out[19], np.expm1(exponent) / exponent if exponent else 1.0, rtol=2e-6)


LENGTHS = (1, 2, 4, 6, 8, 16)


@vector_kernel
def transpose(rows, starts, columns, copies):
    for number, length in enumerate(LENGTHS):
        vectors = gather_rows(rows.data, starts.flat(16).each(0), length)
        for column, vector in enumerate(vectors):
            columns.part(number).part(column).data.store(vector)
        scatter_rows(copies.part(number).data, starts.flat(16).each(0), vectors)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_of_any_length_become_columns_and_go_back(dtype):
    order, rows = np.random.default_rng(0).permutation(16), np.arange(1, 16 * 17 + 1, dtype=dtype).reshape(16, 17)
    columns, copies = np.zeros((len(LENGTHS), 16, 16), dtype), np.zeros((len(LENGTHS), *rows.shape), dtype)
    transpose(rows, (17 * order).astype(np.int32), columns, copies)
    for length, found, copy in zip(LENGTHS, columns, copies, strict=True):
        assert np.array_equal(found[:length].T, rows[order, :length])
        assert np.array_equal(copy, np.pad(rows[:, :length], ((0, 0), (0, 17 - length))))


@vector_kernel
def keep_the_odd(numbers, odd):
    store_kept([odd.flat(16)], [numbers.flat(16)[0]], numbers.flat(16)[0] & 1 == 1)


@given(st.lists(st.integers(-99, 99), min_size=16, max_size=16))
def test_true_lanes_are_kept_in_order(numbers):
    odd, expected = np.zeros(16, np.int32), [number for number in numbers if number % 2]
    keep_the_odd(np.int32(numbers), odd)
    assert odd[: len(expected)].tolist() == expected


@vector_kernel
def shuffle_records(records, order, columns, shuffled):
    vectors = load_records(records.data + 4, 16)
    for column, vector in enumerate(vectors):
        columns.part(column).data.store(vector)
    scatter_rows(shuffled.data, [4 * row for row in order.flat(16).each(0)], vectors)


def test_records_become_columns_and_go_back_in_any_order():
    records, order = np.arange(68.0).reshape(17, 4), np.arange(16) * 5 % 16
    columns, shuffled = np.zeros((4, 16)), np.zeros((16, 4))
    shuffle_records(records, order, columns, shuffled)
    assert np.array_equal(columns.T, records[1:]) and np.array_equal(shuffled[order], records[1:])


@vector_kernel
def count_and_wrap(cells, count, out):
    out.flat(16)[0] = index = cell_index(cells.flat(16)[0], count)
    out.flat(16)[16] = trues_up_to(index == 0)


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


@vector_kernel
def elementary(x, out):
    value = x.data.load(8)
    for row, result in enumerate((rsqrt(value), log(value), exp(log(value)))):
        out.part(row).data.store(result)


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


@vector_kernel
def divide(a, b, out):
    for index, part in enumerate((*divmod(a, b), *divmod(a, 8), a // 3)):
        out.flat()[index] = part


@given(st.integers(-(2**62), 2**62), st.integers(1, 2**62))
def test_whole_numbers_are_divided_as_pythons_are(a, b):
    divide(a, b, out := np.empty(5, np.int64))
    assert out.tolist() == [*divmod(a, b), *divmod(a, 8), a // 3]


@vector_kernel
def collatz_steps(start) -> int:
    number, steps = Variable(start), Variable(0)
    for _ in as_long_as(lambda: number.value > 1):
        number.value = either(number.value % 2 == 0, lambda: number.value // 2, lambda: 3 * number.value + 1)
        steps.value += 1
    return steps.value


def test_a_loop_may_end_on_a_condition_and_a_kernel_may_give_a_number():
    assert [collatz_steps(start) for start in (1, 6, 27)] == [0, 8, 111]


def test_a_kernel_cannot_call_another_whose_cached_form_has_no_source():
    with pytest.raises(Exception, match="only Python may call the kernel collatz_steps"):
        kernel(lambda: collatz_steps(3))()


@vector_kernel
def in_three_loops(x, count, out):
    with short_loops(count, 64, 16) as (at, split):
        square, first = x.flat(16)[at] * x.flat(16)[at], x.flat()[at]
        split()
        x.flat(16)[at] = 0.0
        shifted = square + first
        split()
        out.flat(16)[at] = shifted * square


@pytest.mark.parametrize("count", [0, 16, 48, 64])
def test_values_wait_between_short_loops_for_their_own_turn(count):
    x, out = np.arange(64.0), np.zeros(64)
    in_three_loops(x.copy(), count, out)
    assert np.array_equal(out, (x**2 + x // 16 * 16) * x**2 * (x < count))


def test_a_value_that_is_used_after_its_loop_is_refused():
    def last_square(x, out):
        for at in loop(0, 4):
            square = x.flat()[at] ** 2
        out.flat()[0] = square

    with pytest.raises(TypeError, match="keep it in a Variable"):
        vector_kernel(last_square)(np.ones(4), np.zeros(1))
