"""The neural network and its training. Only `network`, `losses` and `training` import torch."""
