"""The study file: text in, validated values out."""
