import numpy as np
import pytest
from scipy.cluster.hierarchy import fclusterdata
from scipy.spatial import KDTree
from scipy.special import expit, logit
from scipy.stats import norm

from hemap_common.geometry.clustering import cluster
from hemap_common.geometry.poses import perturb, transform
from hemap_estimation.detector.half_space import (
    bayes_update,
    correspond,
    pool,
    propagate,
    signed_distances,
)


def random_covariances(rng, count, size, sigma):
    roots = sigma * (np.eye(size) + 0.3 * rng.normal(size=(count, size, size)))
    return roots @ roots.transpose(0, 2, 1)


def test_propagated_covariance_matches_sampling():
    rng = np.random.default_rng(0)
    pose, point = perturb(np.eye(4), rng.normal(size=6)), np.array([0.4, -0.2, 1.5])
    (covariance,), noise = random_covariances(rng, 1, 6, 0.01), random_covariances(rng, 1, 3, 0.01)
    poses = perturb(pose, rng.multivariate_normal(np.zeros(6), covariance, 4000))
    points = rng.multivariate_normal(point, noise[0], 4000)
    sampled = np.cov(np.array(list(map(transform, poses, points))).T)
    assert propagate(point[None], noise, pose, covariance)[0] == pytest.approx(sampled, abs=4e-5)


def test_correspondence_matches_a_search_of_every_point():
    rng = np.random.default_rng(1)
    reference, points = rng.uniform(size=(500, 3)), rng.uniform(size=(200, 3))
    covariances = random_covariances(rng, 200, 3, 0.02)
    offsets = reference - points[:, None]
    plain = np.einsum("nri,nij,nrj->nr", offsets, np.linalg.inv(covariances), offsets).argmin(1)
    assert np.mean(correspond(KDTree(reference), points, covariances) == plain) > 0.95
    assert np.mean(KDTree(reference).query(points)[1] == plain) < 0.8


def test_likelihoods_are_the_half_space_integrals():
    rng = np.random.default_rng(2)
    offset, normal = np.array([0.01, 0.02, 0.015]), np.array([0.0, 0.6, 0.8])
    covariance = random_covariances(rng, 1, 3, 0.02)
    heights = rng.multivariate_normal(offset, covariance[0], 100_000) @ normal
    (c0,), (c1,) = signed_distances(offset[None], normal[None], covariance, 0.035)
    assert 1 - norm.cdf(c0) == pytest.approx(np.mean(heights <= 0), abs=0.005)
    assert norm.cdf(c1) == pytest.approx(np.mean(heights >= 0.035), abs=0.005)


@pytest.mark.parametrize(("height", "anomaly"), [(0.1, True), (0.0, False), (-0.1, False)])
def test_only_a_point_in_front_of_the_buffer_supports_h1(height, anomaly):
    up = np.array([[0, 0, 1.0]])
    scores = signed_distances(height * up, up, 1e-4 * np.eye(3)[None], 0.035)
    assert (bayes_update(np.zeros(1), *scores, 1e-4)[0] > 0) == anomaly


def test_pooling_divides_the_neighbours_sum_by_the_root_of_their_count():
    neighbours = np.array([[0, 1], [1, 2], [2, 3], [3, 2]])
    pooled = pool(np.array([1.0, 2.0, 4.0]), np.array([0, 0, 1]), neighbours)
    assert pooled == pytest.approx([7 / np.sqrt(3), 4, np.nan, np.nan], nan_ok=True)


def test_the_update_is_bayes_law_and_skips_unseen_points():
    h0, h1 = 0.8 * (norm.sf(1.2) + 1e-4), 0.2 * (norm.cdf(-0.3) + 1e-4)
    z0, z1 = np.array([1.2, np.nan]), np.array([-0.3, np.nan])
    posterior = expit(bayes_update(logit(np.full(2, 0.2)), z0, z1, 1e-4))
    assert posterior == pytest.approx([h1 / (h0 + h1), 0.2])


def test_clustering_matches_single_linkage():
    rng = np.random.default_rng(3)
    centres = rng.permutation(np.mgrid[:4, :4, :1].reshape(3, -1).T)[:6] * 1.5
    points = (centres[:, None] + rng.uniform(0, 0.6, (6, 60, 3))).reshape(-1, 3)
    labels, plain = cluster(points, 0.5), fclusterdata(points, 0.5, "distance", method="single")
    assert np.array_equal(labels[:, None] == labels, plain[:, None] == plain)
