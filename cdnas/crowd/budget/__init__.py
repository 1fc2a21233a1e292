"""BUOCA and BUOCA-ML (Sameki et al., 2019): how many people each photo needs."""
