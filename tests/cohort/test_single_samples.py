"""A new sample is read and normalized alone, as the study's were."""

import json

import numpy as np
import pandas as pd
import pytest

from helpers import load, write
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.normalization import normalize
from sdaflow.cohort.single_samples import normalize_alone, reference_of
from sdaflow.config.cohort import Inputs, Normalization
from sdaflow.io.h5ad import write_adata
from sdaflow.pipeline.import_cohort import import_cohort

N, P = 24, 600
RNG = np.random.default_rng(0)
GENES, IDS, PLATES = [f"GN{at}X" for at in range(P)], [f"s{at}" for at in range(N)], np.arange(N) % 3
LOGS = RNG.normal(8, 1.5, P) + 0.4 * RNG.standard_normal((N, P)) + RNG.normal(0, 0.5, (3, P))[PLATES]
COUNTS = RNG.poisson(2**LOGS * RNG.uniform(0.3, 3, (N, 1)))
MEMBERS = [5, 50, 300]


def cohort_of(values, genes=GENES):
    obs = pd.DataFrame({"plate": PLATES[: len(values)]}, IDS[: len(values)])
    return Cohort(np.array(values, np.float32), obs, pd.DataFrame(index=genes))


def study(cohort, **settings):
    normalized = normalize(cohort, Normalization(**settings))
    write_adata("normalized.h5ad", normalized.to_adata())
    stored, wanted = Cohort.read("normalized.h5ad"), [GENES[at] for at in MEMBERS]
    values = normalized.X[:, normalized.var_names.get_indexer(wanted)]
    return values, json.loads(json.dumps(reference_of(stored, stored.var.loc[wanted], values.mean(axis=0))))


@pytest.mark.parametrize(
    ("values", "settings", "tolerance"),
    [
        (LOGS, {}, 0),
        (2**LOGS, {}, 1e-5),
        (2**LOGS - 100, {"scale": "intensity"}, 1e-5),
        (LOGS.round(1), {"quantile": True, "batch": "plate"}, 1e-4),
        (COUNTS, {}, 0.08),
        (COUNTS, {"quantile": True}, 1e-4),
    ],
)
def test_a_sample_gets_its_own_values_back_in_any_company(here, values, settings, tolerance):
    expected, reference = study(cohort_of(values), **settings)
    together = normalize_alone(cohort_of(values), reference)
    np.testing.assert_allclose(together.values, expected, atol=tolerance)
    assert together.warnings == [""] * N and not any(note.warning for note in together.notes)
    alone = normalize_alone(cohort_of(values[:1, ::-1], [name.lower() for name in GENES[::-1]]), reference)
    np.testing.assert_array_equal(alone.values, together.values[:1])


def test_the_reference_holds_no_persons_values(here):
    _, reference = study(cohort_of(COUNTS), batch="plate")
    assert not any(f'"{name}"' in json.dumps(reference) for name in IDS)
    ratios = np.log2((COUNTS + 0.5) / np.array(reference["profile"]))
    assert ratios.std(axis=1).min() > 0.3
    lone = cohort_of(LOGS)
    lone.obs.loc["s0", "plate"] = 9
    _, reference = study(lone, batch="plate")
    assert list(reference["batches"]) == ["0", "1", "2"]
    assert [note.items for note in normalize_alone(lone, reference).notes if note.warning] == [["s0"]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (COUNTS, LOGS, "no raw counts"),
        (COUNTS, 0 * COUNTS, "no reads"),
        (COUNTS, COUNTS // 200, "reads, where"),
        (COUNTS, np.where(np.arange(P) % 5, np.nan, COUNTS), "only 120 of the study's 600"),
        (LOGS, 2**LOGS, "look unlogged"),
        (2**LOGS, LOGS, "look like log values"),
    ],
)
def test_a_sample_that_cannot_be_normalized_says_why(here, old, new, cause):
    assert cause in normalize_alone(cohort_of(new[:1]), study(cohort_of(old))[1]).warnings[0]


def test_lacking_genes_cost_only_themselves(here):
    expected, reference = study(cohort_of(COUNTS))
    found = normalize_alone(cohort_of(COUNTS[:, 40:450], GENES[40:450]), reference)
    assert np.isnan(found.values[:, 0]).all() and not any(found.warnings)
    np.testing.assert_allclose(found.values[:, 1:], expected[:, 1:], atol=0.12)


def lines(header, form, sample=0):
    return header + "".join(form.format(gene, count) + "\n" for gene, count in zip(GENES, COUNTS[sample], strict=True))


STAR = "".join(f"N_{name}\t9\t9\t9\n" for name in ("unmapped", "multimapping", "noFeature", "ambiguous"))
ONE_SAMPLE = {
    "column": lines("gene\tnew\n", "{}\t{}"),
    "row": f"id,{','.join(GENES)}\nnew,{','.join(map(str, COUNTS[0]))}\n",
    "htseq": lines("", "{}\t{}") + "__no_feature\t7\n",
    "star": lines(STAR, "{0}\t{1}\t0\t{1}"),
    "salmon": lines("Name\tLength\tEffectiveLength\tTPM\tNumReads\n", "{}\t900\t800.5\t1.5\t{}"),
    "featurecounts": lines("# x\nGeneid\tChr\tStart\tEnd\tStrand\tLength\tnew\n", "{}\t1\t2\t3\t+\t4\t{}"),
    "gct": lines(f"#1.2\n{P}\t1\nName\tDescription\tnew\n", "{}\tna\t{}"),
    "long": lines("SampleID,gene,value\n", "new,{},{}"),
    "illumina": lines("PROBE_ID\tnew.AVG_Signal\tnew.Detection Pval\n", "{}\t{}\t0.01"),
    "geo": lines(
        '!Series_title\t"a"\n!Sample_geo_accession\t"new"\n!series_matrix_table_begin\nID_REF\tnew\n', "{}\t{}"
    )
    + "!series_matrix_table_end\n",
}


@pytest.mark.parametrize("text", ONE_SAMPLE.values(), ids=ONE_SAMPLE)
def test_every_format_may_hold_one_sample(here, text):
    _, reference = study(cohort_of(COUNTS))
    inputs = Inputs.of({"expression": write("new.txt", text), "samples": write("sheet.csv", "id,age\nnew,61\n")})
    new = import_cohort(inputs, reference)
    assert list(new.obs_names) == ["new"] and list(new.var_names) == GENES and list(new.obs["age"]) == [61]
    np.testing.assert_array_equal(new.X, COUNTS[:1])


def test_many_samples_of_few_probes_and_the_studys_strand(here):
    _, reference = study(cohort_of(LOGS))
    pd.DataFrame(LOGS, IDS, GENES).iloc[:, MEMBERS].to_csv("few.csv")
    assert import_cohort(Inputs.of({"expression": "few.csv"}), reference).X.shape == (N, 3)
    for sample in range(3):
        write(f"s{sample}.ReadsPerGene.out.tab", lines(STAR, "{0}\t{1}\t0\t1{1}", sample))
    _, reference = study(load({"path": "*.tab", "strand": "unstranded"}))
    new = import_cohort(Inputs.of({"expression": "s1.ReadsPerGene.out.tab"}), reference)
    np.testing.assert_array_equal(new.X, COUNTS[1:2])


def test_transcripts_are_summed_as_in_the_study(here):
    header, form = "Name\tLength\tEffectiveLength\tTPM\tNumReads\n", "{0}a\t9\t8\t1\t{1}\n{0}b\t9\t8\t1\t7"
    for sample in range(3):
        write(f"s{sample}.quant.sf", lines(header, form, sample))
    table = write("map.tsv", "".join(f"{gene}{end}\t{gene}\n" for gene in GENES for end in "ab"))
    _, reference = study(load({"path": "*.sf", "transcripts": table}))
    short = write("new.sf", lines(header, form, 1).replace("GN0Xb\t9\t8\t1\t7\n", ""))
    new = import_cohort(Inputs.of({"expression": short}), reference)
    assert list(new.var_names) == GENES[1:] and not any(note.warning for note in new.notes)
    np.testing.assert_array_equal(new.X, COUNTS[1:2, 1:] + 7)
    genes = import_cohort(Inputs.of({"expression": write("genes.txt", ONE_SAMPLE["column"])}), reference)
    np.testing.assert_array_equal(genes.X, COUNTS[:1])


def test_the_studys_layer_and_clinical_columns_are_read_again(here):
    adata = cohort_of(np.c_[LOGS, np.arange(N)], [*GENES, "dose"]).to_adata()
    adata.layers["counts"] = np.c_[COUNTS, np.arange(N)]
    write_adata("all.h5ad", adata)
    write_adata("one.h5ad", adata[4:5].copy())
    _, reference = study(load({"path": "all.h5ad", "layer": "counts", "sample_columns": "dose"}))
    new = import_cohort(Inputs.of({"expression": "one.h5ad"}), reference)
    assert new.X.tolist() == COUNTS[4:5].tolist() and list(new.obs["dose"]) == [4]
    assert import_cohort(Inputs.of({"expression": write("new.txt", ONE_SAMPLE["row"])}), reference).X.shape == (1, P)
