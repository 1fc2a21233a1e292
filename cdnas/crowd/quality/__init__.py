"""CTA and GTA (Kobayashi et al., 2021) on a stream: an accuracy promise with few human tasks."""
