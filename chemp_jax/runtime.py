"""Process-wide JAX settings. Commands apply them; importing the library changes nothing."""

import jax

from chemp_jax.files.output import cache_folder


def configure_jax() -> None:
    """Keep compiled programs on disk, so that a repeated command starts fast."""
    if jax.config.jax_compilation_cache_dir is None and (folder := cache_folder("xla")):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
