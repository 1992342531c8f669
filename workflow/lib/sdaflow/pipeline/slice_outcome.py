"""An analysis's samples, its outcome's slices and scores, and its covariates."""

from anndata import AnnData

from sdaflow.cohort.pooling import POOL, pooled_variables
from sdaflow.cohort.slicing import sliced_of
from sdaflow.cohort.variables import read_variables
from sdaflow.config.question import Question


def slice_outcome(cohort: AnnData, question: Question) -> AnnData:
    """An AnnData of the analysis's samples and no probes. Of `cohort`, the matrix is not needed."""
    read = pooled_variables if POOL in cohort.uns else read_variables
    return sliced_of(cohort, read(cohort, question), question)
