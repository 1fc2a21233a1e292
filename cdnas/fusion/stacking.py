"""How much to believe each source of class scores, fitted to the likelihood of people's votes.

    p(y | image) = softmax(Σ_s weight[s] · features[s] + bias)

The fit maximizes Σ_i log Σ_y p(y | image_i) · p(votes_i | y). An image without votes adds nothing to it, and neither
choosing images by their scores nor stopping once the votes agree biases it.
"""

import numpy as np

from cdnas.fusion.arrays import Floats, normalized, softmax

MAX_STEP = 1.0


def predict(parameters: Floats, features: Floats) -> Floats:
    """`parameters` holds a weight per source and then a bias per class; `features` is (image, source, class)."""
    sources = features.shape[1]
    return softmax(parameters[:sources] @ features + parameters[sources:])


def improve(
    parameters: Floats,
    features: Floats,
    likelihoods: Floats,
    weights: Floats,
    prior_mean: Floats,
    prior_precision: Floats,
) -> Floats:
    """One Fisher-scoring step toward the most probable parameters under a Gaussian prior."""
    images, _, classes = features.shape
    beliefs = predict(parameters, features)
    surprise = (normalized(beliefs * likelihoods + 1e-300) - beliefs) * weights[:, None]
    design = np.concatenate([features.transpose(0, 2, 1), np.tile(np.eye(classes), (images, 1, 1))], axis=2)
    centred = (design - beliefs[:, None, :] @ design).reshape(images * classes, -1)
    gradient = surprise.ravel() @ centred - prior_precision @ (parameters - prior_mean)
    information = centred.T @ (centred * (beliefs * weights[:, None]).reshape(-1, 1)) + prior_precision
    step: Floats = np.linalg.solve(information, gradient)
    return parameters + step * (MAX_STEP / max(MAX_STEP, float(np.abs(step).max())))
