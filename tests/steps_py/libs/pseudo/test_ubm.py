import numpy as np

from steps_py.libs.pseudo.ubm import sample_ubm, train_ubm


def test_samples_have_the_ubms_moments(ubm):
    frames = sample_ubm(ubm, 100000, np.random.default_rng(0))
    mean = ubm.weights @ ubm.means
    variance = ubm.weights @ (ubm.variances + ubm.means**2) - mean**2
    np.testing.assert_allclose(frames.mean(axis=0), mean, atol=0.05)
    np.testing.assert_allclose(frames.var(axis=0), variance, rtol=0.02)


def test_training_recovers_a_planted_ubm(ubm):
    rng = np.random.default_rng(0)
    trained = train_ubm(sample_ubm(ubm, 20000, rng), 2, rng)
    order = np.argsort(trained.weights)
    np.testing.assert_allclose(trained.weights[order], ubm.weights, rtol=0.06, atol=0.06)
    np.testing.assert_allclose(trained.means[order], ubm.means, rtol=0.06, atol=0.06)
    np.testing.assert_allclose(trained.variances[order], ubm.variances, rtol=0.06, atol=0.06)
