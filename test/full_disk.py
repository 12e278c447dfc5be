import resource
from contextlib import contextmanager


@contextmanager
def file_size_limit(size):
    """Writes past `size` fail as on a full disk, which only root could mount."""
    earlier = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, earlier[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, earlier)
