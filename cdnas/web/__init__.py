"""The HTTP routes and the pages, written once for both drivers."""
