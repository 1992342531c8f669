"""AnnData on disk. HDF5's file locking, which fails on NFS and Lustre, is never used."""

import io

import anndata
import h5py

from sdaflow.storage.files import PathLike, whole_file


def write_adata(path: PathLike, adata: anndata.AnnData) -> None:
    # Built in memory, because HDF5 does not recover from a failed write.
    image = io.BytesIO()
    with h5py.File(image, "w", alignment_threshold=4096, alignment_interval=64) as store:
        anndata.io.write_elem(store, "/", adata)
    with whole_file(path) as file:
        file.write(image.getbuffer())


def read_adata(path: PathLike) -> anndata.AnnData:
    with h5py.File(path, "r", locking=False) as store:
        return anndata.io.read_elem(store)


def read_annotation(path: PathLike) -> anndata.AnnData:
    """obs, var and uns, without the matrices."""
    with h5py.File(path, "r", locking=False) as store:
        return anndata.AnnData(**{name: anndata.io.read_elem(store[name]) for name in ("obs", "var", "uns")})
