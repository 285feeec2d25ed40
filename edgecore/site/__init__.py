"""A site: its devices, its clients and its settings, from a site file or a scenario file."""

from edgecore.site.reader import Site, load_site
from edgecore.site.writer import write_site

__all__ = ["Site", "load_site", "write_site"]
