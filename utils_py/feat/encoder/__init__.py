"""Pretrained speech encoders. Only `networks` imports torch and transformers."""
