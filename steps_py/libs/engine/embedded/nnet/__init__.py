"""The neural network and its training. Only `network` and `training` import torch."""
