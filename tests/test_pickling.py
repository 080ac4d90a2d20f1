import pickle

import bayesrel as br


def test_a_model_can_be_sent_to_another_process_after_its_pymc_model_was_built(cases):
    model = br.Model(br.read(cases / "shop.csv"))
    names = set(model.pymc.named_vars)
    copy = pickle.loads(pickle.dumps(model))
    assert set(copy.pymc.named_vars) == names
    assert copy.fit(100, random_seed=1).reliability == model.fit(100, random_seed=1).reliability
