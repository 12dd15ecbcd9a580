"""The search for space-filling designs in the unit cube. Internal."""
