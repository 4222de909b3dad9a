"""The general engine: successive relaxations, each about as large as an Expected Shortfall's LP."""
