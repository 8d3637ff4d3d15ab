"""Arrays, pilots, links, paths and bounds: what is measured, apart from how."""
