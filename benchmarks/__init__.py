"""Speed measurements. `make bench` runs them all and rewrites docs/benchmarks.md."""
