"""Inference in the Access Path Model (Nushi et al., 2015): truth Y → one latent Z per path → that path's votes.

    p(x | y) = Π_paths Σ_z p(z | y) · Π_j p(x_j | z)

Votes on one path share Z, so however many agree, they say no more about Y than Z itself does.
"""

import numpy as np

from cdnas.fusion.arrays import Floats, normalized


def infer(priors: Floats, path_confusions: Floats, evidence: Floats) -> tuple[Floats, Floats]:
    """The likelihood of each truth, shaped (item, y), and the posterior p(y, z), shaped (item, path, y, z).

    `priors[item, y]` is p(y), `path_confusions[path, y, z]` is p(z | y), and `evidence[item, path, z]` is
    proportional to Π_j p(x_j | z), which is constant for a path with no votes.
    """
    joint = path_confusions * evidence[:, :, None, :]
    per_path = joint.sum(axis=-1)
    likelihoods = normalized(np.prod(per_path, axis=1))
    posteriors = normalized(priors * likelihoods)
    return likelihoods, joint * (posteriors[:, None, :] / per_path)[..., None]
