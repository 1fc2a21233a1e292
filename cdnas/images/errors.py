"""Why a photo cannot be used."""

from cdnas.errors import CdnasError


class UnusableImageError(CdnasError):
    """One photo is at fault, and the stream can go on. `code` becomes the dead letter's."""

    code = "bad_image"


class UnavailableImageError(UnusableImageError):
    """The file or address could not be read."""

    code = "unavailable_image"


class RefusedSourceError(UnusableImageError):
    """The settings do not allow this path or address."""

    code = "refused_source"
