"""The judge, and the polishing of evidence for it."""
