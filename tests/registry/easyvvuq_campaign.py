"""A real EasyVVUQ campaign. It needs the environment of ``make test-easyvvuq``."""

import chaospy
import easyvvuq
import numpy as np
import pytest
from easyvvuq.actions import Actions, ExecutePython

import mlski_plugin as mlski
from mlski_registry import known_rules


def model(run):
    return {"y": 101325 + run["a"] + run["b"], "product": run["a"] * run["b"]}


def campaign_of(vary, folder, sparse=True, rule="mlski"):
    campaign = easyvvuq.Campaign(
        name="mlski",
        params={name: {"type": "float", "default": 1.0} for name in vary},
        actions=Actions(ExecutePython(model)),
        work_dir=str(folder),
        verify_all_runs=False,
    )
    campaign.set_sampler(easyvvuq.sampling.PCESampler(vary, polynomial_order=3, rule=rule, sparse=sparse))
    campaign.execute(sequential=True).collate()
    return campaign


def analysed(campaign, output):
    analysis = easyvvuq.analysis.PCEAnalysis(
        campaign.get_active_sampler(), [output], CorrelationMatrices=False, OutputDistributions=False
    )
    return analysis.analyse(campaign.get_collation_result())


def reopened(campaign, folder):
    """As in a new process, which has made no rule."""
    known_rules._known.clear()
    known_rules._issued.clear()
    return easyvvuq.Campaign(name="mlski", db_location=campaign.db_location, work_dir=str(folder))


@pytest.mark.parametrize("sparse", [True, False])
def test_a_campaign_with_the_pce_sampler(installed, tmp_path, sparse):
    assert chaospy.__version__ == "4.3.2" and np.__version__.startswith("1.26")
    campaign = campaign_of({"a": chaospy.LogNormal(0, 0.3), "b": chaospy.Normal(0, 1)}, tmp_path, sparse)
    variance = 1 + np.exp(0.09) * np.expm1(0.09)
    for results in (campaign.analyse(qoi_cols=["y"]), analysed(reopened(campaign, tmp_path), "y")):
        assert results.describe("y", "mean") == pytest.approx(101325 + np.exp(0.045), abs=1e-8)
        assert results.describe("y", "std") == pytest.approx(variance**0.5, rel=1e-8)
        assert results.sobols_first("y")["b"] == pytest.approx(1 / variance, rel=1e-8)


@pytest.mark.parametrize("sparse", [True, False])
def test_a_campaign_with_the_kernel_rule(installed, tmp_path, sparse):
    campaign = campaign_of({"a": chaospy.Uniform(0, 6), "b": chaospy.Normal(0, 1)}, tmp_path, sparse, "kernel")
    assert campaign.get_active_sampler().n_samples == 20
    for results in (analysed(campaign, "y"), analysed(reopened(campaign, tmp_path), "y")):
        assert results.describe("y", "mean") == pytest.approx(101328, abs=1e-6)
        assert results.describe("y", "std") == pytest.approx(2, rel=1e-6)
        assert results.sobols_first("y")["b"] == pytest.approx(0.25, rel=1e-6)


def test_a_discrete_input_keeps_the_rule_that_was_asked_for(installed, tmp_path):
    vary = {"a": chaospy.DiscreteUniform(0, 10), "b": chaospy.Uniform(3, 9)}
    campaign = campaign_of(vary, tmp_path)
    assert campaign.get_active_sampler().n_samples == mlski.count_nodes(3, chaospy.J(*vary.values()))
    for results in (analysed(campaign, "product"), analysed(reopened(campaign, tmp_path), "product")):
        assert results.describe("product", "std") == pytest.approx(465**0.5, rel=1e-8)
