"""Rules as settings for other tools."""

from voltvar.results.export.formats import FORMATS, Export, Format, export_rules

__all__ = ["FORMATS", "Export", "Format", "export_rules"]
