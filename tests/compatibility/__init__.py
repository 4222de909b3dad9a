"""What each release promised, recorded by running that release. See ``__main__``."""
