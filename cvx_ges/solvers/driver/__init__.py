"""The driver: which plan runs next, what its evidence proves, and what to do if that is too little.

``_search.py`` holds the one loop, and is the place to start reading.
"""
