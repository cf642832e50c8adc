"""Machine code on disk, in place of numba's own cache.

That one checks only the file that defines a function, and trusts what it reads: a damaged file raises on
every later run, or crashes the process.
"""

import hashlib
import os
import pickle
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, compiler, serialize, sigutils
from numba.core.runtime import rtsys

from dfenv.code_key import code_key
from dfenv.errors import InputError
from dfenv.storage import written_whole

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class CodeCache(caching.NullCache):
    """One file for each signature of a compiled function, named by its key and led by a checksum.

    A file that fails its checksum counts as missing, so it is compiled and written again.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("dfenv")

    @property
    def cache_path(self) -> str:
        return self._root

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that loading needs. The compiler's own set-up takes half a second
        for path in self._paths(signature, context.codegen()):
            try:
                stored = path.read_bytes()
            except OSError:
                continue
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, content):
                return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            warnings.warn(
                f"{self._dispatcher.__name__} is compiled anew in each process, because it holds an address, "
                "such as that of a large global array. Pass that as an argument.",
                stacklevel=1,
            )
            return
        content = serialize.dumps(result._reduce())
        for path in self._paths(signature, result.codegen):
            with suppress(InputError, OSError):
                with written_whole(path) as scratch:
                    scratch.write_bytes(_checksum(path, content) + content)
                return

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        """In the cache folder, and beside the source for a user who cannot write there."""
        function, (arguments, returned) = self._dispatcher.py_func, sigutils.normalize_signature(signature)
        key = code_key(self._dispatcher, arguments, returned, codegen.magic_tuple(), numba.config.BOUNDSCHECK)
        folders = Path(self._root), Path(function.__code__.co_filename).parent / "__pycache__"
        name = function.__name__.strip("<>")
        return [folder / f"{name}-{key[:32]}.nbc" for folder in folders] if key else []


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
