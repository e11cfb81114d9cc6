import numpy as np
import pytest
from scipy import stats

from nasr_jax.evaluation.statistics import balanced_mean, bootstrap_interval, paired_test


def test_a_large_class_weighs_no_more_than_a_small_one():
    assert balanced_mean(np.repeat([1.0, 0], [90, 30]), np.repeat([0, 2], [90, 30])) == 0.5


def test_a_class_of_under_30_trips_is_left_out_unless_all_are():
    values, classes = np.repeat([0.6, 1], [30, 29]), np.repeat([0, 2], [30, 29])
    assert balanced_mean(values, classes) == pytest.approx(0.6)
    assert bootstrap_interval(values, classes) == pytest.approx((0.6, 0.6))
    assert paired_test(values, np.zeros(59), classes).difference == pytest.approx(0.6)
    assert balanced_mean(values[27:31], classes[27:31]) == pytest.approx(0.7)


def test_with_one_class_the_test_is_the_paired_t_test():
    first, second = np.random.default_rng(0).random((2, 40))
    test = paired_test(first, second, np.zeros(40))
    assert test == pytest.approx(((first - second).mean(), stats.ttest_rel(first, second).pvalue))


def test_with_two_classes_the_test_is_welchs_on_their_sum():
    rng = np.random.default_rng(1)
    one, other = rng.normal(0.1, 1, 50), rng.normal(0.1, 0.2, 30)
    test = paired_test(np.append(one, other), np.zeros(80), np.repeat([0, 1], [50, 30]))
    assert test.p_value == pytest.approx(stats.ttest_ind(one, -other, equal_var=False).pvalue)


def test_equal_routers_and_single_queries_give_no_significance():
    values = np.array([0.2, 0.9, 0.4])
    assert paired_test(values, values, np.zeros(3)) == (0, 1)
    assert paired_test(values[:1], values[1:2], np.zeros(1)).p_value is None


def test_the_interval_is_as_wide_as_the_standard_error_says():
    rng, classes = np.random.default_rng(2), np.repeat([0, 1], [400, 100])
    values = rng.normal(classes, 1)
    error = np.sqrt(sum(stats.sem(values[classes == label]) ** 2 for label in (0, 1))) / 2
    low, high = bootstrap_interval(values, classes)
    assert (low + high) / 2 == pytest.approx(balanced_mean(values, classes), abs=0.2 * error)
    assert high - low == pytest.approx(2 * 1.96 * error, rel=0.1)
