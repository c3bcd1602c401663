"""Pretrained speech encoders. Only `pretrained` imports torch and transformers."""
